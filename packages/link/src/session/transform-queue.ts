import { ChanmeshError, messageOf, Queue } from '@chanmesh/router/base';
import type { AsyncTransform } from '../transform/transform.js';
import { LARGEST_CONTENT, LARGEST_PAYLOAD } from './packet.js';
import { PACKET_OVERHEAD } from './replay-buffer.js';
import type { Terms } from './terms.js';

export type TransformTerms = Pick<Terms, 'transforms' | 'clock' | 'timeouts'>;

/** Hears of what happens after a promise, where there is no caller to return or throw to. */
export interface LateEvents {
  /** Packets of this cost are through. */
  advanced(cost: number): void;
  onThrow(thrown: unknown): void;
}

/** Passes one direction's packets through a link's transforms, one at a time. Without promises nothing ever waits. */
export class TransformQueue {
  /** What the packets that are not yet through cost to hold. */
  heldBytes = 0;
  /** The first is with a transform. */
  private readonly packets = new Queue<Uint8Array>();
  private readonly chain: readonly AsyncTransform[];
  /** Set while a promise is awaited. */
  private cancelTimeout: (() => void) | undefined;

  constructor(
    private readonly method: 'encode' | 'decode',
    private readonly terms: TransformTerms,
    private readonly output: (bytes: Uint8Array) => void,
    private readonly events: LateEvents,
  ) {
    this.chain = method === 'encode' ? terms.transforms : [...terms.transforms].reverse();
  }

  get length(): number {
    return this.packets.length;
  }

  /** Throws what a transform or the output throws at once. */
  push(bytes: Uint8Array): void {
    this.packets.push(bytes);
    this.heldBytes += bytes.length + PACKET_OVERHEAD;
    if (this.packets.length === 1) this.advance(bytes, 0);
  }

  clear(): void {
    this.packets.clear();
    this.heldBytes = 0;
    this.cancelTimeout?.();
    this.cancelTimeout = undefined;
  }

  /** Takes the first packet on from the transform at `index`, and then those behind it. */
  private advance(bytes: Uint8Array, index: number): void {
    const { chain, packets } = this;
    for (; ; [bytes, index] = [packets.first, 0]) {
      for (; index < chain.length; index++) {
        const result = this.apply(bytes, index);
        if (typeof (result as Partial<PromiseLike<unknown>> | null)?.then === 'function')
          return this.await(result as PromiseLike<unknown>, index);
        bytes = this.checked(result, index);
      }
      this.heldBytes -= packets.shift().length + PACKET_OVERHEAD;
      this.output(bytes);
      if (packets.length === 0) return;
    }
  }

  private apply(bytes: Uint8Array, index: number): unknown {
    const transform = this.chain[index]!;
    try {
      if (this.method === 'encode') return transform.encode(bytes);
      return transform.decode(bytes, index === this.chain.length - 1 ? LARGEST_CONTENT : LARGEST_PAYLOAD);
    } catch (cause) {
      throw this.failure(index, cause);
    }
  }

  private await(result: PromiseLike<unknown>, index: number): void {
    const { events, terms } = this;
    const { write } = terms.timeouts;
    const late = (): void => events.onThrow(this.failure(index, `it took over ${write} ms (timeouts.write)`));
    const cancel = (this.cancelTimeout = terms.clock.after(write, late, true));
    const goOn = (step: () => void): void => {
      if (this.cancelTimeout !== cancel) return;
      cancel();
      this.cancelTimeout = undefined;
      const before = this.heldBytes;
      try {
        step();
        events.advanced(before - this.heldBytes);
      } catch (thrown) {
        events.onThrow(thrown);
      }
    };
    Promise.resolve(result).then(
      (bytes) => goOn(() => this.advance(this.checked(bytes, index), index + 1)),
      (cause: unknown) => goOn(() => events.onThrow(this.failure(index, cause))),
    );
  }

  private checked(result: unknown, index: number): Uint8Array {
    if (!ArrayBuffer.isView(result)) throw this.failure(index, 'it did not return a Uint8Array');
    if (this.method === 'encode' && result.byteLength > LARGEST_PAYLOAD)
      throw this.failure(index, `it returned more than ${LARGEST_PAYLOAD} bytes`);
    return result as Uint8Array;
  }

  private failure(index: number, cause: unknown): ChanmeshError {
    const { method, chain } = this;
    const message = `The transform "${chain[index]!.name}" could not ${method} a packet: ${messageOf(cause)}`;
    return new ChanmeshError(method === 'encode' ? 'ERR_ENCODE' : 'ERR_DECODE', message, { cause });
  }
}
