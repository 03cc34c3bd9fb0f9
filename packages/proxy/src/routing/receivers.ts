import type { Id } from '@chanmesh/router';
import { isSystemId, type ReceiverPort } from '@chanmesh/router/extension';
import type { Mesh } from '../mesh/mesh.js';

type Topic = 'send' | 'recv' | 'logs';

const TOPICS: Readonly<Record<string, Topic>> = {
  pub: 'send',
  unpub: 'send',
  sub: 'recv',
  unsub: 'recv',
  log: 'logs',
  fault: 'logs',
};

/** This router's receivers, as far as its neighbours need to know of them. */
export class Receivers {
  /** Those that take new senders. */
  readonly attached = new Set<ReceiverPort>();
  private readonly mesh: Mesh;
  private readonly distinct = new Map<string, { id: Id; count: number }>();
  private readonly watchers = { send: 0, recv: 0, logs: 0 };

  constructor(mesh: Mesh) {
    this.mesh = mesh;
  }

  *ids(): Iterable<Id> {
    for (const { id } of this.distinct.values()) yield id;
  }

  /** Whether something here watches one side of the namespace, or receives other routers' logs or faults. */
  watch(topic: Topic): boolean {
    return this.watchers[topic] > 0;
  }

  /** Call with 1 when a receiver has attached, and with -1 when it has detached. */
  count({ id }: ReceiverPort, change: 1 | -1): void {
    const { neighbours } = this.mesh;
    if (isSystemId(id)) {
      const topic = TOPICS[id.value];
      if (!topic || (topic === 'logs' && id.scope === 'local')) return;
      this.watchers[topic] += change;
      for (const neighbour of neighbours) neighbour.adverts.refresh();
    } else if (id.scope !== 'local') {
      const entry = this.distinct.get(id.toString());
      if (!entry) {
        this.distinct.set(id.toString(), { id, count: 1 });
        for (const neighbour of neighbours) neighbour.adverts.add(id);
      } else if ((entry.count += change) === 0) {
        this.distinct.delete(id.toString());
        for (const neighbour of neighbours) neighbour.adverts.delete(id);
      }
    }
  }
}
