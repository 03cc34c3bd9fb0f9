import { Router } from '@chanmesh/router';

const routers: Router[] = [];
const faults: Error[] = [];

/** A router that is closed after the test. A fault that the test did not take fails it. */
export function newRouter(name?: string) {
  const router = new Router({ name });
  router.subscribe(router.sys.fault, ({ error }) => void faults.push(error));
  routers.push(router);
  return router;
}

export const takeFaults = () => faults.splice(0);

afterEach(async () => {
  const unexpected = takeFaults();
  await Promise.all(routers.splice(0).map((router) => router.close()));
  takeFaults();
  expect(unexpected).toEqual([]);
});
