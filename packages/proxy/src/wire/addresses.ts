import { ByteReader, ByteWriter, malformed } from '@chanmesh/link/extension';
import { hashText } from '@chanmesh/router/extension';
import { isRouterName } from './greeting.js';

/** JSON can spend six characters on each of an id's 4,096. */
const LONGEST_NAME = 25_000;
const Has = { tags: 1, origins: 2 } as const;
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
  /** The router that published each message, in a run that is merged from those of several. */
  readonly origins?: readonly string[] | undefined;
}

/** The ids and numbers of a run's messages. Each is written as its difference from the one before. */
export class Addresses {
  constructor(
    readonly names: readonly string[],
    readonly numbering: Numbering,
    private encoded?: Uint8Array,
  ) {}

  static read(bytes: Uint8Array, most: number): Addresses {
    const reader = new ByteReader(bytes);
    const has = reader.uint();
    const names: string[] = [];
    const numbers: number[] = [];
    const tags: number[] | undefined = has & Has.tags ? [] : undefined;
    const origins: string[] | undefined = has & Has.origins ? [] : undefined;
    const units: number[] = [];
    for (let name = '', origin = '', number = 0; reader.remaining > 0;) {
      if (origins) {
        const next = reader.text();
        if (next !== '' || origin === '') [origin, number] = [next, 0];
        if (!isRouterName(origin)) throw malformed('a run has a bad origin');
        origins.push(origin);
      }
      const step = reader.uint();
      const shared = reader.uint();
      const length = shared + reader.uint();
      number += step;
      if (step === 0 || number > Number.MAX_SAFE_INTEGER || names.length === most)
        throw malformed('a run is misnumbered');
      if (shared > name.length || length > LONGEST_NAME) throw malformed('an id in a run is too long');
      if (shared < length || shared < name.length) {
        if (length < units.length) units.length = length;
        for (let at = shared; at < length; at++) units[at] = reader.uint();
        name = String.fromCharCode(...units);
      }
      names.push(name);
      numbers.push(number);
      tags?.push(reader.uint());
    }
    return new Addresses(names, { numbers, tags, origins }, bytes);
  }

  get bytes(): Uint8Array {
    return (this.encoded ??= this.write());
  }

  private write(): Uint8Array {
    const { names } = this;
    const { numbers, tags, origins } = this.numbering;
    const writer = scratch.reset().uint((tags ? Has.tags : 0) | (origins ? Has.origins : 0));
    for (let index = 0, before = ''; index < names.length; index++) {
      const name = names[index]!;
      const follows = index > 0 && (!origins || origins[index] === origins[index - 1]);
      let shared = name === before ? name.length : 0;
      const most = Math.min(name.length, before.length);
      while (shared < most && name.charCodeAt(shared) === before.charCodeAt(shared)) shared++;
      if (origins) writer.text(follows ? '' : origins[index]!);
      writer.uint(numbers[index]! - (follows ? numbers[index - 1]! : 0));
      writer.uint(shared).uint(name.length - shared);
      for (let at = shared; at < name.length; at++) writer.uint(name.charCodeAt(at));
      if (tags) writer.uint(tags[index]!);
      before = name;
    }
    return writer.buffer.slice(0, writer.length);
  }
}
