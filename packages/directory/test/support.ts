import { Directory, type DirectoryOptions, serveDirectory } from '@chanmesh/directory';
import { dial, listen } from '@chanmesh/node';
import { Router } from '@chanmesh/router';

const routers: Router[] = [];
const faults: Error[] = [];

/** A router that is closed after the test. A fault that the test did not take fails it. */
export function newRouter() {
  const router = new Router();
  router.subscribe(router.sys.fault, ({ error }) => void faults.push(error));
  routers.push(router);
  return router;
}

export const takeFaults = () => faults.splice(0);

afterEach(async () => {
  const unexpected = takeFaults();
  for (const router of routers.splice(0).reverse()) await router.close();
  takeFaults();
  expect(unexpected).toEqual([]);
});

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
