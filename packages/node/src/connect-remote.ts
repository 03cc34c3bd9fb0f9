import { type Connection, fromMessagePort, type MessagePortLike } from '@chanmesh/link';
import { connectRemote as connectOver, type ConnectRemoteOptions, type Proxy } from '@chanmesh/proxy';
import type { Kind, Router } from '@chanmesh/router';
import type { ChildProcess } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { directlyOver, fromChildProcess, isDuplex, type StreamPair } from './streams.js';

/** A Connection, or something that Node can make one of. A Worker counts as a port. */
export type Connectable = Connection | Duplex | StreamPair | ChildProcess | MessagePortLike;

/**
 * Links a router to whichever one is at the other end, which calls `connectRemote` too.
 * Over stdio and ports, `heartbeat` defaults to 0.
 */
export async function connectRemote<K extends Kind>(
  router: Router<K>,
  over: Connectable,
  options?: ConnectRemoteOptions<NoInfer<K>>,
): Promise<Proxy> {
  const connection = toConnection(over);
  // The death of a child or a worker shows by itself, and one that is busy for a while has not died.
  const local = ['stdio', 'port'].includes(connection?.info?.transport ?? '');
  return connectOver(
    router,
    connection,
    local ? { ...options, heartbeat: options?.heartbeat ?? 0 } : options,
  );
}

function toConnection(over: Connectable): Connection {
  if (typeof over !== 'object' || over === null) return over;
  if (isDuplex(over) || 'readable' in over) return directlyOver(over);
  if ('postMessage' in over) return fromMessagePort(over);
  return 'stdio' in over ? fromChildProcess(over) : over;
}
