import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { pipeline } from 'node:stream';

/** A stretch of network that can be cut: it passes connections on to a listener, and the routers know nothing of it. */
export interface Cable {
  /** What to dial in place of the listener's URL. */
  readonly url: string;
  readonly isCut: boolean;
  cut(): void;
  restore(): void;
}

export async function layCable(listenerUrl: string): Promise<Cable> {
  const { protocol, hostname, port } = new URL(listenerUrl);
  const sockets = new Set<Socket>();
  let isCut = false;
  const server = createServer({ noDelay: true }, (socket) => {
    if (isCut) return void socket.destroy();
    sockets.add(socket);
    pipeline(socket, connect({ host: hostname, port: Number(port), noDelay: true }), socket, () =>
      sockets.delete(socket),
    );
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    url: `${protocol}//127.0.0.1:${(server.address() as AddressInfo).port}`,
    get isCut() {
      return isCut;
    },
    cut() {
      isCut = true;
      for (const socket of sockets) socket.destroy();
    },
    restore() {
      isCut = false;
    },
  };
}
