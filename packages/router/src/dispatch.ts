import { ChanmeshError } from './errors.js';
import type { Member } from './ids/id.js';

/** A bound receiver as a dispatch policy sees it, wherever in the mesh it is. */
export interface Candidate {
  /** A random whole number that stays with the receiver and is the same for every sender. */
  readonly key: number;
  /** Whether it has room for a message now. */
  readonly ready: boolean;
  /** Whether it is in the sender's router or in another. */
  readonly member: Member;
}

/**
 * Chooses who gets a message. `previous` is the index of the receiver that got the last one, or -1.
 * The message waits, and the policy is asked again, if it returns `undefined` or a receiver that is not ready.
 */
export type Dispatch<T = unknown> = (
  value: T,
  receivers: readonly Candidate[],
  previous: number,
) => Candidate | readonly Candidate[] | undefined;

/** Every receiver gets every message; the slowest sets the pace. */
export const broadcast: Dispatch = (_value, receivers) => receivers;

/** Receivers take turns, and a full one misses its turn. */
export const roundRobin: Dispatch = (_value, receivers, previous) => {
  for (let step = 1; step <= receivers.length; step++) {
    const receiver = receivers[(previous + step) % receivers.length]!;
    if (receiver.ready) return receiver;
  }
  return undefined;
};

/** Each message goes to one of the receivers that have room, all equally likely. */
export const random: Dispatch = (_value, receivers) => {
  const anyOf = (choices: readonly Candidate[]): Candidate | undefined =>
    choices[Math.floor(Math.random() * choices.length)];
  const first = anyOf(receivers);
  return first?.ready ? first : anyOf(receivers.filter((receiver) => receiver.ready));
};

/**
 * Messages with the same key go to the same receiver, from every sender. It uses rendezvous hashing,
 * so a receiver that comes or goes moves only its own share of the keys.
 */
export function byKey<T>(keyOf: (value: T) => string | number | bigint): Dispatch<T> {
  checkDispatch('The argument of byKey', keyOf);
  return (value, receivers) => {
    const key: unknown = keyOf(value);
    if (typeof key !== 'string' && typeof key !== 'number' && typeof key !== 'bigint') {
      throw new TypeError(`byKey needs a string or a number as the key, but got ${typeof key}`);
    }
    const hash = hashText(String(key));
    let best: Candidate | undefined;
    let bestScore = -1;
    for (const receiver of receivers) {
      const score = scramble(scramble(hash ^ receiver.key) + Math.floor(receiver.key / 2 ** 32));
      if (score > bestScore) {
        best = receiver;
        bestScore = score;
      }
    }
    return best;
  };
}

/** The router and its bridges know these by identity, so each has a name by which a second copy's is known too. */
const BUILT_IN: Readonly<Record<string, Dispatch>> = { broadcast, roundRobin, random };
const NAME = Symbol.for('chanmesh.dispatch');
for (const [value, policy] of Object.entries(BUILT_IN)) Object.defineProperty(policy, NAME, { value });

export function checkDispatch<F>(option: string, policy: F): F {
  if (typeof policy === 'function') return (BUILT_IN[Reflect.get(policy, NAME) as string] as F) ?? policy;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `${option} must be a function, but is a ${typeof policy}. Import broadcast, roundRobin, random or byKey.`,
  );
}

/** FNV-1a. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash;
}

/** MurmurHash3's finaliser: each input bit affects each output bit. */
function scramble(bits: number): number {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
