import type { Op, OpName } from './ops.js';

/** Each message's code on the wire. A code that has been released never changes. */
export const CODES = {
  // Version 1.
  done: 0,
  wants: 1,
  interest: 2,
  disinterest: 3,
  offer: 4,
  withdraw: 5,
  probe: 6,
  sweep: 7,
  closing: 8,
  data: 9,
  join: 10,
  bound: 11,
  live: 12,
  direct: 13,
  credit: 14,
  want: 15,
  recall: 16,
  recalled: 17,
  poll: 18,
  lag: 19,
  drain: 20,
  cut: 21,
  end: 22,
  close: 23,
  stalled: 24,
  away: 25,
  // Version 2.
  status: 26,
  subscribe: 27,
  unsubscribe: 28,
  run: 29,
  ack: 30,
  hurry: 31,
  lost: 32,
  gap: 33,
  idle: 34,
  waiting: 35,
  trim: 36,
  links: 37,
  flush: 38,
  almost: 39,
  silent: 40,
  progress: 41,
  failed: 42,
  forget: 43,
  leaving: 44,
  moved: 45,
  staying: 46,
  parting: 47,
  returning: 48,
  welcome: 49,
  serves: 50,
  weight: 51,
  renew: 52,
  token: 53,
  watch: 54,
  held: 55,
  sync: 56,
  resend: 57,
  list: 58,
  listed: 59,
  // Version 3.
  behind: 64,
  mute: 65,
  doubt: 66,
  needs: 67,
  tap: 68,
  untap: 69,
  copy: 70,
  copied: 71,
  question: 72,
  answer: 73,
} as const satisfies Record<OpName, number>;

/** A router skips a message with a code from here up that it does not know. */
export const FIRST_OPTIONAL_CODE = 64;

/** The first version of the protocol that has the message. */
export function versionOf({ op }: Pick<Op, 'op'>): number {
  const code = CODES[op];
  return code < CODES.status ? 1 : code < CODES.behind ? 2 : 3;
}
