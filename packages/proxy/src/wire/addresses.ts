import { ByteReader, ByteWriter, malformed } from '@chanmesh/link/extension';
import type { From } from '@chanmesh/router';
import { hashText } from '@chanmesh/router/extension';
import { readClaims, writeClaims } from './claims.js';
import { isRouterName } from './greeting.js';

/** JSON can spend six characters on each of an id's 4,096. */
const LONGEST_NAME = 25_000;
/** Of two ids that differ. Without a limit, a few bytes could stand for thousands. */
const MOST_SHARED = 255;
const scratch = new ByteWriter();

export function tagOf(name: string): number {
  return hashText(name) >>> 0 || 1;
}

/** What tells a run's messages from all others, ids apart. */
export interface Numbering {
  /** Those of one origin ascend. */
  readonly numbers: readonly number[];
  /** For each message, the hash of its id before a link between relays renamed it, or 0. Absent if all are 0. */
  readonly tags?: readonly number[] | undefined;
  /** Who published each message, in a run that is merged from those of several. */
  readonly origins?: readonly From[] | undefined;
}

interface Contents {
  readonly names: readonly string[];
  readonly numbering: Numbering;
}

/** The ids and numbers of a run's messages. Each is written as its difference from the one before. */
export class Addresses {
  private constructor(
    readonly count: number,
    /** The number of the last message, by which a copy is known without reading the rest; 0 for a merged run. */
    readonly last: number,
    private contents: Contents | undefined,
    private encoded: Uint8Array | undefined,
  ) {}

  static of(names: readonly string[], numbering: Numbering): Addresses {
    return new Addresses(names.length, lastOf(numbering), { names, numbering }, undefined);
  }

  /** The rest is read, and may throw, when it is first needed. */
  static read(bytes: Uint8Array, count: number): Addresses {
    return new Addresses(count, new ByteReader(bytes).uint(), undefined, bytes);
  }

  get names(): readonly string[] {
    return (this.contents ??= decode(this.encoded!, this.count)).names;
  }

  /** The name of a run's only message. If that is `expected`, as it often is, nothing is built. */
  soleName(expected: string): string {
    if (this.contents) return this.contents.names[0]!;
    const reader = new ByteReader(this.encoded!);
    let same = reader.uint() === this.last && reader.uint() === 0 && reader.uint() === this.last;
    same &&= reader.uint() === 0 && reader.uint() === expected.length;
    for (let at = 0; same && at < expected.length; at++) same = reader.uint() === expected.charCodeAt(at);
    return same && reader.remaining === 0 ? expected : this.names[0]!;
  }

  get numbering(): Numbering {
    return (this.contents ??= decode(this.encoded!, this.count)).numbering;
  }

  get bytes(): Uint8Array {
    return (this.encoded ??= encode(this.contents!));
  }

  /** The same, holding on to nothing but its own bytes. */
  compact(): Addresses {
    return new Addresses(this.count, this.last, undefined, this.bytes.slice());
  }
}

/** Whether a message of a merged run goes on from the one before: the same origin, and a higher number. */
export function continues({ origins, numbers }: Numbering, index: number): boolean {
  return origins![index] === origins![index - 1] && numbers[index]! > numbers[index - 1]!;
}

function lastOf({ numbers, origins }: Numbering): number {
  return origins ? 0 : (numbers.at(-1) ?? 0);
}

function encode({ names, numbering }: Contents): Uint8Array {
  const { numbers, tags, origins } = numbering;
  const writer = scratch
    .reset()
    .uint(lastOf(numbering))
    .uint(tags ? 1 : 0);
  for (let index = 0, before = ''; index < names.length; index++) {
    const name = names[index]!;
    const follows = index > 0 && (!origins || continues(numbering, index));
    let shared = name === before ? name.length : 0;
    const most = Math.min(name.length, before.length, MOST_SHARED);
    while (shared < most && name.charCodeAt(shared) === before.charCodeAt(shared)) shared++;
    if (origins) writer.text(follows ? '' : origins[index]!.router);
    if (origins && !follows) writeClaims(writer, origins[index]);
    writer.uint(numbers[index]! - (follows ? numbers[index - 1]! : 0));
    writer.uint(shared).uint(name.length - shared);
    for (let at = shared; at < name.length; at++) writer.uint(name.charCodeAt(at));
    if (tags) writer.uint(tags[index]!);
    before = name;
  }
  return writer.buffer.slice(0, writer.length);
}

function decode(bytes: Uint8Array, count: number): Contents {
  const reader = new ByteReader(bytes);
  const last = reader.uint();
  const names = new Array<string>(count);
  const numbers = new Array<number>(count);
  const origins: From[] | undefined = last === 0 ? [] : undefined;
  const tags: number[] | undefined = reader.uint() & 1 ? [] : undefined;
  let units: number[] | undefined;
  let origin: From | undefined;
  for (let index = 0, name = '', number = 0; index < count; index++) {
    if (origins) {
      const router = reader.recurringText();
      if (router !== '' || !origin) [origin, number] = [{ router, ...readClaims(reader) }, 0];
      if (number === 0 && !isRouterName(router)) throw malformed('a run has a bad origin');
      origins.push(origin);
    }
    const step = reader.uint();
    const shared = reader.uint();
    const length = shared + reader.uint();
    number += step;
    if (step === 0 || number > Number.MAX_SAFE_INTEGER) throw malformed('a run is misnumbered');
    if (shared > name.length || length > LONGEST_NAME) throw malformed('an id in a run is too long');
    if (shared < length || shared < name.length) {
      if (shared > MOST_SHARED) throw malformed('an id in a run shares too much with the one before');
      units ??= new Array<number>(length);
      if (length < units.length) units.length = length;
      for (let at = shared; at < length; at++) units[at] = reader.uint();
      name = String.fromCharCode(...units);
    }
    names[index] = name;
    numbers[index] = number;
    tags?.push(reader.uint());
  }
  const numbering = { numbers, tags, origins };
  if (reader.remaining > 0 || lastOf(numbering) !== last) throw malformed('a run has ids for other messages');
  return { names, numbering };
}
