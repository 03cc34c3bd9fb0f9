import { Router } from '@chanmesh/router';

/** A router with default options. A fault ends the process, since no figure counts after one. */
export function strictRouter() {
  const router = new Router();
  router.subscribe(router.sys.fault, ({ error }) => {
    console.error(error);
    process.exit(1);
  });
  return router;
}
