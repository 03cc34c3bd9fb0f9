import { Directory, type DirectoryOptions, serveDirectory } from '@chanmesh/directory';
import { dial, listen } from '@chanmesh/node';
import { newRouter } from '../../../tools/test-support/routers.js';

export { newRouter, takeFaults } from '../../../tools/test-support/routers.js';

/** A directory service on TCP, and a way to make clients of it that each have their own router. */
export async function startHub(where = 'tcp://127.0.0.1:0') {
  const router = newRouter();
  const service = serveDirectory(router);
  const listener = await listen(router, where);
  async function join(options: DirectoryOptions = {}) {
    const client = newRouter();
    await dial(client, listener.url, { reconnect: { minDelay: 10, maxDelay: 50 } });
    return new Directory(client, options);
  }
  return { router, service, listener, url: listener.url, join };
}

/** Resolves when `name` is held, or when it is not. */
export async function until(directory: Directory, name: string, held: boolean) {
  for await (const urls of directory.watch(name)) if ((urls !== undefined) === held) return urls;
  throw new Error('The watch ended.');
}

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

export async function take<T>(mailbox: { recv(): Promise<T> }, count: number) {
  const values: T[] = [];
  while (values.length < count) values.push(await mailbox.recv());
  return values;
}
