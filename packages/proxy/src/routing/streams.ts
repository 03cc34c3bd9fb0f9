import { malformed } from '@chanmesh/link/extension';
import type { Id, Kind } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import {
  createIndex,
  type IdIndex,
  isSystemId,
  type ReceiverPort,
  restamp,
  systemIds,
} from '@chanmesh/router/extension';
import { isRouterName } from '../mesh/greeting.js';
import type { Mesh } from '../mesh/mesh.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { type Op, Traits } from '../mesh/ops.js';
import { Offer } from './offer.js';
import { Stream } from './stream.js';

const SYSTEM_TRAITS = Traits.system | Traits.broadcast | Traits.transient;
const SHARED = new Map([systemIds.log, systemIds.fault].map((id) => [JSON.stringify(id.value), id as Id]));

/** The streams that this router has been offered. */
export class Streams {
  private readonly mesh: Mesh;
  private readonly byKey = new Map<string, Stream>();
  private readonly byId: IdIndex<Kind, Stream>;
  private readonly system = new Set<Stream>();

  constructor(mesh: Mesh) {
    this.mesh = mesh;
    this.byId = createIndex(mesh.port.kind);
  }

  /** Leaves out logs and faults. */
  get size(): number {
    return this.byKey.size - this.system.size;
  }

  all(): Stream[] {
    return [...this.byKey.values()];
  }

  onOffer(op: Op<'offer'>, neighbour: Neighbour): void {
    const { label, serial, flags, type, path } = op;
    if (neighbour.offers.has(label)) throw malformed(`the label ${label} is in use`);
    if (path.at(-1) !== neighbour.peer.router || !path.every(isRouterName))
      throw malformed('an offer has a bad path');
    if (op.window === 0 || (flags & Traits.duplex && flags & Traits.broadcast))
      throw malformed('an offer is unusable');
    neighbour.intake.checkIdCount();
    const id = path.includes(this.mesh.greeting.router) ? undefined : this.localId(op, neighbour);
    if (!id) return;

    const key = `${path[0]} ${serial} ${flags} ${type.length} ${type}${id.toString()}`;
    let stream = this.byKey.get(key);
    if (path.length > neighbour.limits.hops) {
      if (!stream)
        this.refuse(
          neighbour,
          `${id.toString()} is more than limits.hops (${neighbour.limits.hops}) away`,
          id,
        );
      return;
    }
    if (!stream) {
      this.byKey.set(key, (stream = new Stream(this.mesh, key, id, flags)));
      if (isSystemId(id)) this.system.add(stream);
      else this.byId.add(id, stream);
    }
    const offer = new Offer(neighbour, stream, op);
    neighbour.offers.set(label, offer);
    stream.add(offer);
  }

  bind(receiver: ReceiverPort): void {
    const { id } = receiver;
    const matching = isSystemId(id)
      ? [...this.system].filter((stream) => stream.id.value === id.value)
      : this.byId.matchedBy(id);
    for (const stream of matching) stream.bind(receiver);
  }

  delete(stream: Stream): void {
    if (this.byKey.get(stream.key) !== stream) return;
    this.byKey.delete(stream.key);
    for (const gateway of this.mesh.gateways) gateway.streamGone(stream);
    if (!this.system.delete(stream)) this.byId.delete(stream.id, stream);
  }

  private localId({ id: name, type, flags, path }: Op<'offer'>, neighbour: Neighbour): Id | undefined {
    if (flags & Traits.system) {
      const id = SHARED.get(name);
      if (!id || flags !== SYSTEM_TRAITS || type !== '')
        throw malformed('only sys.log and sys.fault cross a link');
      return restamp(id, {}, 'remote');
    }
    try {
      const id = neighbour.intake.readId(name, type || undefined);
      if (id.isPattern) throw malformed('a sender is offered on a pattern');
      return neighbour.crossing.senderIn(id);
    } catch (error) {
      // A relay with wider limits than ours is not to blame for what it passes on.
      if (path.length === 1) throw error;
      this.refuse(neighbour, messageOf(error));
      return undefined;
    }
  }

  private refuse(neighbour: Neighbour, why: string, id?: Id): void {
    if (isSystemId(id)) return;
    const message = `A sender behind ${neighbour.title} cannot be received here: ${why}`;
    this.mesh.port.fault(new ChanmeshError('ERR_LIMIT', message, { id: id?.toString() }));
  }
}
