import { dial, listen } from '@chanmesh/node';
import { connect, mount } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { newRouter } from './support.js';

/** The caller's router sees the ids of the server's under `prefix`. */
export interface Pair {
  near: Router;
  far: Router;
  prefix: string;
}

export async function tcp(listener: Router, dialler: Router, options = {}) {
  const { url } = await listen(listener, 'tcp://127.0.0.1:0');
  return dial(dialler, url, options);
}

function linked(link: (near: Router, far: Router) => Promise<unknown>, prefix = '') {
  return async (): Promise<Pair> => {
    const [near, far] = [newRouter('near'), newRouter('far')];
    await link(near, far);
    return { near, far, prefix };
  };
}

export const topologies: [string, () => Promise<Pair>][] = [
  [
    'one router',
    async () => {
      const router = newRouter();
      return { near: router, far: router, prefix: '' };
    },
  ],
  ['an in-process link', linked((near, far) => connect(near, far))],
  ['tcp with cbor', linked((near, far) => tcp(far, near))],
  ['tcp with json, dialled by the server', linked((near, far) => tcp(near, far, { codec: 'json' }))],
  [
    'a mount and relays that change codec',
    linked(async (near, far) => {
      const [first, second] = [newRouter(), newRouter()];
      await connect(near, first, { translator: mount('/plant') });
      await tcp(second, first);
      await tcp(second, far, { codec: 'json' });
    }, '/plant'),
  ],
];
