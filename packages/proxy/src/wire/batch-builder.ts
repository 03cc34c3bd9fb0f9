import type { Codec } from '@chanmesh/link';
import { coded, Packer } from '@chanmesh/link/extension';
import type { ChanmeshError } from '@chanmesh/router/base';
import { Batch, type Format, MAX_BATCH_COUNT, Pack } from './batch.js';

/** A batch this large goes out at once, so that the receiver works while the sender still does. */
const FULL_BYTES = 32 * 2 ** 10;

interface Form {
  readonly codec: Codec;
  readonly packer: Packer;
  /** Whether a bound receiver needs it, and not just one that may yet be found. */
  readonly required: boolean;
  messageSize: number;
  nesting: number;
}

/** Encodes messages as they are accepted, once for each codec. */
export class BatchBuilder {
  count = 0;
  size = 0;
  private readonly forms: Form[] = [];
  private values: unknown[] | undefined;

  /** `leftOut` is told why a message had to be left out of a `possible` form. */
  constructor(
    required: Iterable<Format>,
    possible: Iterable<Format> = [],
    private readonly leftOut?: (error: ChanmeshError) => void,
  ) {
    for (const format of required) this.addFormat(format, true);
    for (const format of possible) this.addFormat(format, false);
    if (this.forms.length === 0) this.values ??= [];
  }

  get full(): boolean {
    return this.size >= FULL_BYTES || this.count === MAX_BATCH_COUNT;
  }

  /** Throws, adding nothing, if a required form cannot carry the value. */
  add(value: unknown): void {
    const { forms } = this;
    let { size } = this;
    for (let index = 0; index < forms.length; index++) {
      const form = forms[index]!;
      try {
        form.packer.add(value, form);
      } catch (error) {
        if (form.required) {
          while (index-- > 0) forms[index]!.packer.undo();
          throw error;
        }
        this.leftOut?.(coded(error, 'ERR_ENCODE', 'A value could not be encoded'));
        form.packer.addHole();
      }
      size = Math.max(size, form.packer.size);
    }
    this.values?.push(value);
    this.size = size;
    this.count++;
  }

  /** The caller holds the batch, and should `release` it. */
  take(): Batch {
    const packs = this.forms.map(({ codec, packer }) => Pack.from(codec, packer));
    const batch = new Batch(this.count, packs, this.values);
    this.values &&= [];
    this.count = this.size = 0;
    return batch;
  }

  private addFormat({ codec, messageSize, nesting }: Format, required: boolean): void {
    if (!codec) {
      this.values ??= [];
      return;
    }
    const form = this.forms.find((other) => other.codec.name === codec.name);
    if (!form) {
      this.forms.push({ codec, packer: new Packer(codec), required, messageSize, nesting });
    } else if (required) {
      form.messageSize = Math.min(form.messageSize, messageSize);
      form.nesting = Math.min(form.nesting, nesting);
    } else if (!form.required) {
      // What proves too large for one of the links is left out there alone.
      form.messageSize = Math.max(form.messageSize, messageSize);
      form.nesting = Math.max(form.nesting, nesting);
    }
  }
}
