import { Router } from '@chanmesh/router';

/**
 * A router with default options. A fault ends the process, since no figure counts after one, unless the row
 * provokes it and lists its code.
 */
export function strictRouter(expectedFaults = []) {
  const router = new Router();
  router.subscribe(router.sys.fault, ({ error }) => {
    if (expectedFaults.includes(error.code)) return;
    console.error(error);
    process.exit(1);
  });
  return router;
}
