import type { Id, IdKind, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex, type ReceiverPort, typeClash } from '@chanmesh/router/extension';
import type { IdMapper } from '../id-mapper.js';
import type { Losses } from '../losses.js';
import { readCallStamp } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';

/** Finds the router's servers for a request from NATS. */
export class ServerIndex {
  private readonly index: IdIndex<Kind, ReceiverPort>;

  constructor(
    kind: IdKind<Kind>,
    private readonly routerName: string,
    private readonly ids: IdMapper,
    private readonly losses: Losses,
  ) {
    this.index = createIndex(kind);
  }

  add(server: ReceiverPort): void {
    this.index.add(server.id, server);
  }

  delete(server: ReceiverPort): void {
    this.index.delete(server.id, server);
  }

  /** The servers that may take a request, if there are any. */
  match(name: Name, reply: string): { id: Id; servers: ReceiverPort[] } | undefined {
    const stamp = readCallStamp(reply);
    // A call comes back to its own router only if the servers there must not have it.
    if (stamp?.router === this.routerName) return undefined;
    const id = this.ids.localId(name, stamp?.type);
    if (!id) return undefined;
    const servers = this.index.matching(id).filter((server) => {
      const clash = typeClash(id, server.id);
      if (clash) this.losses.add(clash.code, id, 1, `from NATS did not reach a server. ${clash.message}`);
      return !clash;
    });
    return servers.length > 0 ? { id, servers } : undefined;
  }
}
