import type { Id, Router } from '@chanmesh/router';

/** The next value on an id that passes `wanted`. */
export function next<T>(router: Router, id: Id<T> | string, wanted: (value: T) => unknown = () => true) {
  return new Promise<T>((resolve) => {
    const subscription = router.subscribe<T>(id as string, (value) => {
      if (!wanted(value)) return;
      subscription.close();
      resolve(value);
    });
  });
}
