import { largestInPack, type Limits, Unreadable } from '@chanmesh/link/extension';
import type { Id, IdKind, Kind } from '@chanmesh/router';
import { callWith, ChanmeshError } from '@chanmesh/router/base';
import { idFromName, idFromWire } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Batch } from '../wire/batch.js';
import type { PeerOptions } from './options.js';
import { LazyBatch } from './lazy-batch.js';

type Vetting = Pick<PeerOptions<Kind>, 'allowMessage'>;

/** Holds what one neighbour sends to its link's limits. What this throws closes the link. */
export class Ingress {
  /** The cost of the peer's messages that wait here for a receiver. */
  private held = 0;
  /** While the router is short of memory: what stands for `limits.bufferedBytes`. */
  private allowance = Infinity;
  private allowMessage: Vetting['allowMessage'];

  constructor(
    private readonly link: Pick<PeerLink, 'title' | 'format' | 'abort'>,
    private readonly kind: IdKind<Kind>,
    readonly limits: Limits,
    options: Vetting,
  ) {
    this.replaceOptions(options);
  }

  /** Whether `allowMessage` is asked. */
  get vets(): boolean {
    return this.allowMessage !== undefined;
  }

  get heldBytes(): number {
    return this.held;
  }

  /** The part of `limits.bufferedBytes` that waiting messages take. */
  get fullness(): number {
    return this.held / this.limit;
  }

  /** What may wait here before the peer is slowed down. */
  get limit(): number {
    return Math.min(this.limits.bufferedBytes, this.allowance);
  }

  replaceOptions(options: Vetting): void {
    this.allowMessage = options.allowMessage?.bind(options);
  }

  throttle(allowance: number): void {
    this.allowance = allowance;
  }

  hold(cost: number): void {
    this.held += cost;
    if (cost <= 0 || this.held <= this.limits.bufferedBytes) return;
    this.link.abort(this.pastLimit('bufferedBytes', 'has more waiting for receivers here'));
  }

  /** Throws if the peer may have no more than the `count` that it has. */
  checkCount(count: number, deed: string, atLeast = 0): void {
    if (count >= Math.max(this.limits.ids, atLeast)) throw this.pastLimit('ids', deed);
  }

  readId(name: string, type: string | undefined): Id {
    return this.checkLength(idFromWire(this.kind, name, { type }, 'remote'));
  }

  /** Like `readId`, for the shorter names that the bus uses. */
  readName(name: string, type: string | undefined): Id {
    return this.checkLength(idFromName(this.kind, name, type));
  }

  checkLength(id: Id): Id {
    if (id.toString().length > this.limits.idLength)
      throw this.pastLimit('idLength', 'announced a longer id');
    return id;
  }

  /** Looks at every batch that comes, whether it is for this router or passes through. A message with no id goes nowhere. */
  inspect(batch: Batch, idOf: (index: number) => Id | undefined): void {
    const { format, title } = this.link;
    const { codec, messageSize } = format;
    if (codec && batch.size > messageSize && largestInPack(batch.packs[0]!.bytes) > messageSize) {
      throw this.pastLimit('messageSize', 'sent a larger message');
    }
    if (!this.allowMessage) return;
    for (const [index, value] of batch.decode(format).entries()) {
      const id = idOf(index);
      if (!id) continue;
      const allowed =
        value instanceof Unreadable
          ? value.error.code === 'ERR_MESSAGES_LOST'
          : callWith(this.allowMessage, value, id) === true;
      if (allowed) continue;
      const message = `${title} sent a message on ${id.toString()} that allowMessage refused.`;
      throw new ChanmeshError('ERR_LIMIT', message, { id: id.toString() });
    }
  }

  /** Messages for receivers here, to be decoded later. */
  lazyBatch(batch: Batch, author: boolean): LazyBatch {
    return new LazyBatch(batch, (part) => this.read(part, author));
  }

  /** Decodes messages for receivers here. If the peer is their `author`, it answers for any past the limits. */
  read(batch: Batch, author: boolean): readonly unknown[] {
    const values = batch.decode(this.link.format);
    if (!author) return values;
    for (const value of values) {
      if (value instanceof Unreadable && value.error.code === 'ERR_LIMIT') this.link.abort(value.error);
    }
    return values;
  }

  private pastLimit(limit: keyof Limits, deed: string): ChanmeshError {
    const message = `${this.link.title} ${deed} than limits.${limit} (${this.limits[limit]}) allows. Raise it if that is meant.`;
    return new ChanmeshError(limit === 'messageSize' ? 'ERR_TOO_LARGE' : 'ERR_LIMIT', message);
  }
}

export function pastCredit({ title }: Pick<PeerLink, 'title'>): ChanmeshError {
  return new ChanmeshError('ERR_PROTOCOL', `${title} sent far more than it had credit for.`);
}
