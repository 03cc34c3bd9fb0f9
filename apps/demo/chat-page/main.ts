// Each tab is a router with one link, to the server. All that it does with chanmesh is in this file.
import { dial } from '@chanmesh/proxy';
import { type Id, type PathKind, Router } from '@chanmesh/router';
import { call } from '@chanmesh/rpc';
import { hold, type Holder, watch } from '@chanmesh/state';
import {
  inboxOf,
  type Member,
  membersOf,
  messagesIn,
  ONLINE,
  ROOMS,
  RULES,
  SET_BAN,
} from '../src/chat/contract.js';
import { askForName, savedAccount } from './sign-in.js';
import { View } from './view.js';

const account = savedAccount();
if (account) chat(account.name, account.token).catch((error: Error) => askForName(error.message));
else askForName();

async function chat(me: string, token: string): Promise<void> {
  const router = new Router();
  // Others then see this tab go at once. A page that the browser brings back needs a new router.
  addEventListener('pagehide', () => void router.close());
  addEventListener('pageshow', ({ persisted }) => persisted && location.reload());

  /** The server vouches for the identity. What began in this tab has no `from`. */
  const nameOf = ({ from }: Id): string => (from ? (from.identity ?? 'the server') : me);

  let seat: Holder<Member> | undefined;
  const view: View = new View(me, {
    enter(room) {
      seat?.close();
      seat = room && hold(router, membersOf(room), { typing: false });
    },
    type: (typing) => seat?.set({ typing }),
    say: (room, text) => router.publish(messagesIn(room), text),
    whisper: (name, text) => router.publish(inboxOf(name), text),
    setBan: (ban, banned) => call(router, SET_BAN, { ...ban, banned }),
  });

  for (const room of ROOMS)
    router.subscribe(messagesIn(room), (text, id) => view.said(room, nameOf(id), text));
  router.subscribe(inboxOf(me), (text, id) => view.whispered(nameOf(id), text));

  /** Calls `show` with all the entries on an id, whenever one comes, changes or goes. */
  async function follow<T>(
    id: Id<T, PathKind>,
    show: (entries: { name: string; value: T }[]) => void,
  ): Promise<void> {
    const watcher = watch(router, id);
    const changes = watcher[Symbol.asyncIterator]();
    while (!(await changes.next()).done)
      show(watcher.entries().map(({ id, value }) => ({ name: nameOf(id), value })));
  }

  hold(router, ONLINE, null);
  void follow(ONLINE, (tabs) => view.setOnline(tabs.map(({ name }) => name)));
  void follow(RULES, ([rules]) => rules && view.setRules(rules.value));
  for (const room of ROOMS) void follow(membersOf(room), (members) => view.setMembers(room, members));

  // The link comes back by itself after a cut or a restart, with all that is held, watched and subscribed to.
  router.subscribe(router.sys.connect, () => view.setConnected(true));
  router.subscribe(router.sys.connError, () => view.setConnected(false));
  router.subscribe(router.sys.disconnect, () => view.setConnected(false));
  router.subscribe(router.sys.fault, ({ error }) => {
    if (error.code === 'ERR_LINK_LOST' || error.code === 'ERR_MESSAGES_LOST')
      view.notify('Some messages may have been lost while the server was away.');
    else console.warn(error);
  });

  const url = new URL('/mesh', location.href.replace(/^http/, 'ws'));
  const link = await dial(router, url, { token, wait: true, reconnect: { maxDelay: 1000 } });
  view.show();

  const error = await link.closed;
  if (!router.closed)
    askForName(error?.code === 'ERR_AUTH' ? error.message : 'The server has disconnected you.');
}
