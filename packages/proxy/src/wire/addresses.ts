import { ByteReader, ByteWriter, malformed } from '@chanmesh/link/extension';

/** JSON can spend six characters on each of an id's 4,096. */
const LONGEST_NAME = 25_000;
const scratch = new ByteWriter();

/** The ids and numbers of a run's messages. Each is written as its difference from the one before. */
export class Addresses {
  constructor(
    readonly names: readonly string[],
    /** They ascend. */
    readonly numbers: readonly number[],
    private encoded?: Uint8Array,
  ) {}

  static read(bytes: Uint8Array, most: number): Addresses {
    const reader = new ByteReader(bytes);
    const names: string[] = [];
    const numbers: number[] = [];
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
    }
    return new Addresses(names, numbers, bytes);
  }

  get bytes(): Uint8Array {
    return (this.encoded ??= this.write());
  }

  private write(): Uint8Array {
    const { names, numbers } = this;
    const writer = scratch.reset();
    for (let index = 0, before = ''; index < names.length; index++) {
      const name = names[index]!;
      let shared = name === before ? name.length : 0;
      const most = Math.min(name.length, before.length);
      while (shared < most && name.charCodeAt(shared) === before.charCodeAt(shared)) shared++;
      writer.uint(numbers[index]! - (index > 0 ? numbers[index - 1]! : 0));
      writer.uint(shared).uint(name.length - shared);
      for (let at = shared; at < name.length; at++) writer.uint(name.charCodeAt(at));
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
