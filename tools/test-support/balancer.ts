import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** One loopback address with several behind it. It takes them in turn, and tries the next if one refuses. */
export async function startBalancer(urls: readonly string[]) {
  const sockets = new Set<Socket>();
  const track = (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket)));
  let turn = 0;
  const join = (near: Socket, tries: number) => {
    const far = connect(Number(new URL(urls[turn++ % urls.length]!).port), '127.0.0.1');
    const tryNext = () => (tries > 1 ? join(near, tries - 1) : near.destroy());
    track(far.once('error', tryNext));
    far.once('connect', () => {
      far.off('error', tryNext).on('error', () => near.destroy());
      if (near.destroyed) return void far.destroy();
      near.on('close', () => far.destroy());
      near.pipe(far.setNoDelay()).pipe(near);
    });
  };
  const server = createServer({ noDelay: true }, (near) => {
    track(near.on('error', () => near.destroy()));
    join(near, urls.length);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = new URL(urls[0]!);
  url.port = String((server.address() as AddressInfo).port);
  return {
    url: url.href,
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}
