import { largestInPack, type Limits, Unreadable } from '@chanmesh/link/extension';
import type { Id, Kind } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { idFromWire } from '@chanmesh/router/extension';
import type { Batch } from '../flow/batch.js';
import type { Neighbour } from './neighbour.js';
import type { PeerOptions } from './options.js';

/** Holds what one neighbour sends to its link's limits. What this throws closes the link. */
export class Intake {
  private readonly neighbour: Neighbour;
  private readonly options: PeerOptions<Kind>;
  /** The cost of the peer's messages that wait here for a receiver. */
  private held = 0;

  constructor(neighbour: Neighbour, options: PeerOptions<Kind>) {
    this.neighbour = neighbour;
    this.options = options;
  }

  /** The part of `limits.bufferedBytes` that waiting messages take. */
  get fullness(): number {
    return this.held / this.neighbour.limits.bufferedBytes;
  }

  hold(cost: number): void {
    this.held += cost;
    if (cost <= 0 || this.fullness <= 1) return;
    this.neighbour.abort(this.pastLimit('bufferedBytes', 'has more waiting for receivers here'));
  }

  checkIdCount(): void {
    const { offers, interests, limits } = this.neighbour;
    if (offers.size + interests.size >= limits.ids) throw this.pastLimit('ids', 'announced more ids');
  }

  checkJoinCount(): void {
    const { joins, limits } = this.neighbour;
    if (joins >= limits.ids) throw this.pastLimit('ids', 'joined more senders');
  }

  readId(name: string, type: string | undefined): Id {
    const { mesh, limits } = this.neighbour;
    const id = idFromWire(mesh.port.kind, name, { type }, 'remote');
    if (id.toString().length > limits.idLength) throw this.pastLimit('idLength', 'announced a longer id');
    return id;
  }

  /** Looks at every batch that comes, whether it is for this router or only passes through. */
  inspect(batch: Batch, id: Id): void {
    const { wire, title } = this.neighbour;
    const { codec, messageSize } = wire.format;
    if (codec && batch.size > messageSize && largestInPack(batch.packs[0]!.bytes) > messageSize) {
      throw this.pastLimit('messageSize', 'sent a larger message');
    }
    if (!this.options.allowMessage) return;
    for (const value of batch.decode(wire.format)) {
      const allowed =
        value instanceof Unreadable
          ? value.error.code === 'ERR_MESSAGES_LOST'
          : this.options.allowMessage(value, id) === true;
      if (allowed) continue;
      const message = `${title} sent a message on ${id.toString()} that allowMessage refused.`;
      throw new ChanmeshError('ERR_LIMIT', message, { id: id.toString() });
    }
  }

  /** Decodes messages for receivers here. If the peer is their `author`, it answers for any past the limits. */
  read(batch: Batch, author: boolean): readonly unknown[] {
    const values = batch.decode(this.neighbour.wire.format);
    if (!author) return values;
    for (const value of values) {
      if (value instanceof Unreadable && value.error.code === 'ERR_LIMIT') throw value.error;
    }
    return values;
  }

  private pastLimit(limit: keyof Limits, deed: string): ChanmeshError {
    const { title, limits } = this.neighbour;
    const message = `${title} ${deed} than limits.${limit} (${limits[limit]}) allows. Raise it if that is meant.`;
    return new ChanmeshError(limit === 'messageSize' ? 'ERR_TOO_LARGE' : 'ERR_LIMIT', message);
  }
}
