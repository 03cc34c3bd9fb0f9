import { ByteReader, ByteWriter, malformed } from '@chanmesh/link/extension';
import { hashText } from '@chanmesh/router/extension';

/** JSON can spend six characters on each of an id's 4,096. */
const LONGEST_NAME = 25_000;
const scratch = new ByteWriter();

export function tagOf(name: string): number {
  return hashText(name) >>> 0 || 1;
}

/** The ids and numbers of a run's messages. Each is written as its difference from the one before. */
export class Addresses {
  constructor(
    readonly names: readonly string[],
    /** They ascend. */
    readonly numbers: readonly number[],
    /** For each message, the hash of its id before a link between relays renamed it, or 0. Absent if all are 0. */
    readonly tags: readonly number[] | undefined,
    private encoded?: Uint8Array,
  ) {}

  static read(bytes: Uint8Array, most: number): Addresses {
    const reader = new ByteReader(bytes);
    const names: string[] = [];
    const numbers: number[] = [];
    const tags: number[] | undefined = reader.uint() === 0 ? undefined : [];
    for (let name = '', number = 0; reader.remaining > 0;) {
      const step = reader.uint();
      const shared = reader.uint();
      const added = reader.uint();
      number += step;
      if (step === 0 || number > Number.MAX_SAFE_INTEGER || names.length === most)
        throw malformed('a run is misnumbered');
      if (shared > name.length || shared + added > LONGEST_NAME)
        throw malformed('an id in a run is too long');
      if (added > 0 || shared < name.length) name = name.slice(0, shared) + readUnits(reader, added);
      names.push(name);
      numbers.push(number);
      tags?.push(reader.uint());
    }
    return new Addresses(names, numbers, tags, bytes);
  }

  get bytes(): Uint8Array {
    return (this.encoded ??= this.write());
  }

  private write(): Uint8Array {
    const { names, numbers, tags } = this;
    const writer = scratch.reset().uint(tags ? 1 : 0);
    for (let index = 0, before = ''; index < names.length; index++) {
      const name = names[index]!;
      let shared = name === before ? name.length : 0;
      const most = Math.min(name.length, before.length);
      while (shared < most && name.charCodeAt(shared) === before.charCodeAt(shared)) shared++;
      writer.uint(numbers[index]! - (index > 0 ? numbers[index - 1]! : 0));
      writer.uint(shared).uint(name.length - shared);
      for (let at = shared; at < name.length; at++) writer.uint(name.charCodeAt(at));
      if (tags) writer.uint(tags[index]!);
      before = name;
    }
    return writer.buffer.slice(0, writer.length);
  }
}

function readUnits(reader: ByteReader, count: number): string {
  const units = new Array<number>(count);
  for (let index = 0; index < count; index++) units[index] = reader.uint();
  return String.fromCharCode(...units);
}
