// The server decides who may link and what crosses each link. The router carries the messages by itself.
import { listen } from '@chanmesh/node';
import type { Filter } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { hold } from '@chanmesh/state';
import type { Server } from 'node:http';
import type { Accounts } from './accounts.js';
import { inboxOf, isBanned, ONLINE, ROOMS, RULES, SET_BAN } from './contract.js';

/** Lets pages link at `/mesh`, until the router that it gives is closed. */
export async function serveChat(server: Server, accounts: Accounts): Promise<Router> {
  const router = new Router({ name: 'chat' });
  const rules = hold(router, RULES, accounts.rules);

  const listener = await listen(router, server, {
    path: '/mesh',
    shareIdentities: true, // so that pages see `id.from.identity`
    limits: { messageSize: 65_536, ids: 100, hops: 1 },
    authenticate({ token }) {
      const name = accounts.signIn(token);
      rules.set(accounts.rules); // the first user has just become the moderator
      return { identity: name, filter: filterFor(name, accounts) };
    },
  });

  serve(router, SET_BAN, async ({ name, place, banned }, { from }) => {
    if (from?.identity !== accounts.rules.moderator) throw new Error('Only the moderator can do that.');
    accounts.setBan({ name, place }, banned);
    rules.set(accounts.rules);

    // A user has a link for each tab.
    const links = listener.links.filter(({ peer }) => peer.identity === name);
    if (place === 'server' && banned) links.forEach((link) => link.abort());
    else await Promise.all(links.map((link) => link.refilter()));
  });

  return router;
}

/** Blocks all that it does not name. Its answers change with the bans, and `refilter` has it asked again. */
function filterFor(name: string, accounts: Accounts): Filter {
  const isShared = (path: string): boolean =>
    path === ONLINE.value ||
    ROOMS.some((room) => path.startsWith(`/rooms/${room}/`) && !isBanned(accounts.rules, name, room));
  const maySend = (path: string): boolean =>
    isShared(path) || path === SET_BAN.id || path.startsWith('/inboxes/');
  const mayReceive = (path: string): boolean =>
    isShared(path) || path === RULES.value || path === inboxOf(name).value;
  return { blockInward: ({ value }) => !maySend(value), blockOutward: ({ value }) => !mayReceive(value) };
}
