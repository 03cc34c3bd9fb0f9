import { once } from 'node:events';

/** Makes a `net` or `http` server listen on a free loopback port, and gives its URL. */
export async function listenOnLoopback(server, scheme) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `${scheme}://127.0.0.1:${server.address().port}`;
}

export function placeOf(url) {
  const { hostname, port } = new URL(url);
  return { host: hostname, port: Number(port) };
}
