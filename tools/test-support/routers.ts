import { Router } from '@chanmesh/router';

const routers: Router[] = [];
const faults: Error[] = [];

/** A router that is closed after the test, the newest first. A fault that the test did not take fails it. */
export function newRouter(name?: string) {
  const router = new Router({ name });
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
