import { cbor } from '@chanmesh/link';
import { Packer } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { type Clock, detached } from '@chanmesh/router/base';
import { ExtentIndex, type Observer, type RouterPort, type SendKind } from '@chanmesh/router/extension';
import type { Extent } from '../policy/extent.js';
import { type Batch, BY_REFERENCE, type Format } from '../wire/batch.js';
import { BatchBuilder } from '../wire/batch-builder.js';
import { type CopySink, missed, NO_MESSAGE } from './copy.js';

/** Sums are sent after this many milliseconds, or once they are of this many ids. */
const SUM_FOR = 500;
const MAX_SUMS = 4096;

/** Makes copies and sums of what is sent in this router, for the taps that want them. */
export class Copier implements Observer {
  private readonly sinks: ExtentIndex<CopySink>;
  private readonly sums = new Map<string, { kind: SendKind; id: Id; count: number; size: number }>();
  private seq = 0;
  private cancelFlush: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly port: Pick<RouterPort, 'kind' | 'observe'>,
  ) {
    this.sinks = new ExtentIndex(port.kind);
  }

  /** Until the result is called. */
  serve(sink: CopySink, extent: Extent): () => void {
    const stop = this.port.observe(extent, this);
    const remove = this.sinks.add(extent, sink);
    return () => {
      remove();
      stop();
    };
  }

  see(kind: SendKind, id: Id, message: unknown): void {
    const sinks = this.sinksOf(id);
    if (sinks.some(({ wants }) => wants === 'counts')) this.add(kind, id, sizeOf(message));
    const takers = sinks.filter(({ wants }) => wants === 'copies');
    if (takers.length === 0) return;
    const formats = takers.flatMap(({ format }) => format ?? []);
    const batch = formats.length > 0 ? encode(message, formats) : undefined;
    const copy = batch
      ? { kind, id, from: id.from, hops: 0, seq: id.from ? 0 : ++this.seq, count: 1, size: batch.size, batch }
      : missed(id, 1);
    for (const sink of takers) sink.take(copy);
  }

  flush(): void {
    const sums = [...this.sums.values()];
    this.sums.clear();
    this.cancelFlush?.();
    this.cancelFlush = undefined;
    for (const sum of sums) {
      const copy = { ...sum, from: undefined, hops: 0, seq: ++this.seq, batch: NO_MESSAGE };
      for (const sink of this.sinksOf(sum.id)) if (sink.wants === 'counts') sink.take(copy);
    }
  }

  private sinksOf(id: Id): CopySink[] {
    return [...this.sinks.matching(id)].filter(({ remote }) => !remote || id.scope !== 'local');
  }

  private add(kind: SendKind, id: Id, size: number): void {
    const key = `${kind} ${id.scope} ${id.toString()}`;
    const sum = this.sums.get(key) ?? { kind, id, count: 0, size: 0 };
    sum.count++;
    sum.size += size;
    if (this.sums.set(key, sum).size >= MAX_SUMS) this.flush();
    else if (!this.cancelFlush)
      detached(() => (this.cancelFlush = this.clock.after(SUM_FOR, () => this.flush(), true)));
  }
}

/** `undefined` if a link cannot carry it. */
function encode(message: unknown, formats: readonly Format[]): Batch | undefined {
  let whole = true;
  const builder = new BatchBuilder([], formats, () => (whole = false));
  builder.add(message);
  // Its memory is never given back, and so is collected like any other.
  const batch = builder.take();
  return whole ? batch : undefined;
}

/** 0 for what cannot be encoded. */
function sizeOf(message: unknown): number {
  const packer = new Packer(cbor);
  try {
    packer.add(message, BY_REFERENCE);
  } catch {
    return 0;
  }
  const { size } = packer;
  packer.undo();
  return size;
}
