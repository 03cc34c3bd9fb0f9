import type { IdKind, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex, isSystemId, type ReceiverPort } from '@chanmesh/router/extension';
import type { Offer } from './offer.js';
import { Stream, type StreamContext } from './stream.js';

/** The streams that this router has been offered. */
export class Streams {
  private readonly byKey = new Map<string, Stream>();
  private readonly byId: IdIndex<Kind, Stream>;
  private readonly system = new Set<Stream>();

  constructor(
    kind: IdKind<Kind>,
    private readonly context: StreamContext,
  ) {
    this.byId = createIndex(kind);
  }

  /** Leaves out logs and faults. */
  get size(): number {
    return this.byKey.size - this.system.size;
  }

  knows(offer: Offer): boolean {
    return this.byKey.has(keyOf(offer));
  }

  /** The stream that `offer` leads to, made if it is new. */
  streamOf(offer: Offer): Stream {
    const key = keyOf(offer);
    let stream = this.byKey.get(key);
    if (stream) return stream;
    this.byKey.set(key, (stream = new Stream(this.context, offer, this.delete.bind(this, key))));
    if (isSystemId(offer.id)) this.system.add(stream);
    else this.byId.add(offer.id, stream);
    return stream;
  }

  bind(receiver: ReceiverPort): void {
    const { id } = receiver;
    const matching = isSystemId(id)
      ? [...this.system].filter((stream) => stream.id.value === id.value)
      : this.byId.matchedBy(id);
    for (const stream of matching) stream.bind(receiver);
  }

  drainAll(): void {
    for (const stream of [...this.byKey.values()]) stream.drain();
  }

  private delete(key: string, stream: Stream): void {
    if (this.byKey.get(key) !== stream) return;
    this.byKey.delete(key);
    this.context.observation.current?.streamGone(stream);
    if (!this.system.delete(stream)) this.byId.delete(stream.id, stream);
  }
}

function keyOf({ path, serial, traits, id }: Offer): string {
  const { type = '' } = id;
  return `${path[0]} ${serial} ${traits} ${type.length} ${type}${id.toString()}`;
}
