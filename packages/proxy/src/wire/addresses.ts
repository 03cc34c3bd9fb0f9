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

// The loops are small functions with nothing after them. The compiler then takes them on early, and only once.

function encode({ names, numbering }: Contents): Uint8Array {
  scratch
    .reset()
    .uint(lastOf(numbering))
    .uint(numbering.tags ? 1 : 0);
  writeEntries(names, numbering);
  return scratch.buffer.slice(0, scratch.length);
}

function writeEntries(names: readonly string[], numbering: Numbering): void {
  const { numbers, tags, origins } = numbering;
  for (let index = 0, before = '', number = 0; index < names.length; index++) {
    if (origins && index > 0 && continues(numbering, index)) scratch.text('');
    else if (origins) {
      writeClaims(scratch.text(origins[index]!.router), origins[index]);
      number = 0;
    }
    const name = names[index]!;
    const shared = name === before ? name.length : sharedLength(name, before);
    scratch
      .uint(numbers[index]! - number)
      .uint(shared)
      .uint(name.length - shared);
    if (shared < name.length) scratch.codeUnits(name, shared);
    if (tags) scratch.uint(tags[index]!);
    before = name;
    number = numbers[index]!;
  }
}

function sharedLength(name: string, before: string): number {
  const most = Math.min(name.length, before.length, MOST_SHARED);
  let shared = 0;
  while (shared < most && name.charCodeAt(shared) === before.charCodeAt(shared)) shared++;
  return shared;
}

function decode(bytes: Uint8Array, count: number): Contents {
  const reader = new ByteReader(bytes);
  const last = reader.uint();
  const names = new Array<string>(count).fill('');
  const numbers = new Array<number>(count);
  const origins = last === 0 ? new Array<From>(count) : undefined;
  const tags = reader.uint() & 1 ? new Array<number>(count) : undefined;
  readEntries(reader, names, numbers, tags, origins);
  const numbering = { numbers, tags, origins };
  if (reader.remaining > 0 || lastOf(numbering) !== last) throw malformed('a run has ids for other messages');
  return { names, numbering };
}

function readEntries(
  reader: ByteReader,
  names: string[],
  numbers: number[],
  tags: number[] | undefined,
  origins: From[] | undefined,
): void {
  const units: number[] = [];
  let origin: From | undefined;
  for (let index = 0, name = '', number = 0; index < names.length; index++) {
    if (origins) {
      const router = reader.recurringText();
      if (router !== '' || !origin) {
        origin = readOrigin(reader, router);
        number = 0;
      }
      origins[index] = origin;
    }
    const step = reader.uint();
    number += step;
    if (step === 0 || number > Number.MAX_SAFE_INTEGER) throw malformed('a run is misnumbered');
    names[index] = name = readName(reader, name, units);
    numbers[index] = number;
    if (tags) tags[index] = reader.uint();
  }
}

function readOrigin(reader: ByteReader, router: string): From {
  if (!isRouterName(router)) throw malformed('a run has a bad origin');
  const claims = readClaims(reader);
  return claims ? { router, ...claims } : { router };
}

/** `units` are those of the name `before`, and become those of this one. */
function readName(reader: ByteReader, before: string, units: number[]): string {
  const shared = reader.uint();
  const length = shared + reader.uint();
  if (shared > before.length || length > LONGEST_NAME) throw malformed('an id in a run is too long');
  if (shared === length && shared === before.length) return before;
  if (shared > MOST_SHARED) throw malformed('an id in a run shares too much with the one before');
  if (length !== units.length) units.length = length;
  reader.codeUnits(units, shared, length);
  return String.fromCharCode(...units);
}
