import type { Id, IdKind, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex, type ReceiverPort, typeClash } from '@chanmesh/router/extension';
import type { IdMapper } from '../id-mapper.js';
import type { Losses } from '../losses.js';
import { readCallStamp } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';

/** Finds the servers of the router and of its leaves for a request from NATS. */
export class ServerIndex {
  private readonly index: IdIndex<Kind, ReceiverPort>;
  private readonly atLeaves: IdIndex<Kind, object>;

  constructor(
    kind: IdKind<Kind>,
    private readonly routerName: string,
    private readonly ids: IdMapper,
    private readonly losses: Losses,
  ) {
    this.index = createIndex(kind);
    this.atLeaves = createIndex(kind);
  }

  add(server: ReceiverPort): void {
    this.index.add(server.id, server);
  }

  delete(server: ReceiverPort): void {
    this.index.delete(server.id, server);
  }

  /** Leaves have begun or ceased to serve an id or pattern. */
  setAtLeaves(service: { readonly id: Id }, on: boolean): void {
    if (on) this.atLeaves.add(service.id, service);
    else this.atLeaves.delete(service.id, service);
  }

  /** The id of a request that a leaf may be able to take. */
  matchLeaves(name: Name, reply: string): Id | undefined {
    const id = this.idOf(name, reply);
    return id && this.atLeaves.matching(id).length > 0 ? id : undefined;
  }

  /** The router's own servers that may take a request, if there are any. */
  match(name: Name, reply: string): { id: Id; servers: ReceiverPort[] } | undefined {
    const id = this.idOf(name, reply);
    if (!id) return undefined;
    const servers = this.index.matching(id).filter((server) => {
      const clash = typeClash(id, server.id);
      if (clash) this.losses.add(clash.code, id, 1, `from NATS did not reach a server. ${clash.message}`);
      return !clash;
    });
    return servers.length > 0 ? { id, servers } : undefined;
  }

  private idOf(name: Name, reply: string): Id | undefined {
    const stamp = readCallStamp(reply);
    // A call comes back to its own router only if the servers there must not have it.
    return stamp?.router === this.routerName ? undefined : this.ids.localId(name, stamp?.type);
  }
}
