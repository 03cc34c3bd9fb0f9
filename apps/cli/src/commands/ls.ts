import { type ListedId, listIds } from '@chanmesh/proxy';
import type { Id, Kind, Router } from '@chanmesh/router';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Failure } from '../failure.js';
import { Selection } from '../input/selection.js';
import { note, print } from '../output/terminal.js';
import { asJson, asText } from '../output/values.js';
import { signalExitCode, stopped, stopping } from '../stopping.js';

type Listed = ListedId<Kind>;
type Show = (change: 'add' | 'remove', listed: Listed) => Promise<void> | undefined;

const ROLES: readonly Listed['role'][] = ['sender', 'receiver', 'server', 'holder'];
/** In milliseconds. A mesh that is slow to answer is left alone for `REST` times as long as it took. */
const LEAST_PAUSE = 1000;
const REST = 3;

export async function run(args: Arguments): Promise<void> {
  const [json, watch] = [args.has('json'), args.has('watch')];
  const selection = new Selection(args);
  const show: Show = (change, { role, id }) => {
    if (!selection.has(id)) return undefined;
    const sign = watch ? (change === 'add' ? '+ ' : '- ') : '';
    const record = { ...(watch && { change }), side: role, id: id.value };
    return print(json ? asJson(record) : `${sign}${role.padEnd(8)} ${asText(id.toString())}`);
  };

  await withClient(args, async (router) => {
    // A hub of the first release cannot be asked, and tells its namespace only to those who watch it.
    for (const id of [router.sys.pub, router.sys.sub]) router.subscribe(id, () => undefined);
    await Promise.race([router.settled(), stopped]);
    const listing = await list(router);
    if (!listing) throw new Failure(signalExitCode());

    // Senders are announced as they come and go, so a watcher starts from those that it has been told of.
    const others = listing.filter(({ role }) => role !== 'sender');
    const all = watch ? [...router.idsForSend().map(asSender), ...others] : listing;
    for (const listed of sorted(all)) void show('add', listed);
    if (all.length === 0) note('No ids to list. A filter may hide some, and publish attaches none.');
    else if (!all.some(({ id }) => selection.has(id)))
      note(`The patterns leave none of the ${all.length} listed.`);
    if (!watch) return;
    note('Watching for changes.');
    followSenders(router, show);
    await followOthers(router, others, show);
  });
}

function followSenders(router: Router<Kind>, show: Show): void {
  for (const [event, change] of [
    [router.sys.pub, 'add'],
    [router.sys.unpub, 'remove'],
  ] as const) {
    router.subscribe<Id>(event, (id) => void (stopping.aborted || show(change, asSender(id))));
  }
}

/** Only the router at the URL announces its receivers, so the mesh is asked again after a pause, or when that one does. */
async function followOthers(router: Router<Kind>, first: readonly Listed[], show: Show): Promise<void> {
  let known = byLine(first);
  let took = 0;
  let announced = false;
  let wake = (): void => undefined;
  stopping.addEventListener('abort', () => wake());
  for (const id of [router.sys.sub, router.sys.unsub]) {
    router.subscribe(id, () => {
      announced = true;
      if (REST * took < LEAST_PAUSE) wake();
    });
  }

  for (;;) {
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, Math.max(REST * took, announced ? 0 : LEAST_PAUSE));
      wake = () => resolve(clearTimeout(timer));
      if (stopping.aborted) wake();
    });
    announced = false;
    const began = performance.now();
    const listing = await list(router);
    if (!listing) return;
    took = performance.now() - began;
    const now = byLine(listing.filter(({ role }) => role !== 'sender'));
    for (const [line, listed] of known) if (!now.has(line)) await show('remove', listed);
    for (const [line, listed] of now) if (!known.has(line)) await show('add', listed);
    known = now;
  }
}

/** Gives nothing once the command is stopping. */
async function list(router: Router<Kind>): Promise<Listed[] | undefined> {
  try {
    return await listIds(router, { signal: stopping });
  } catch (thrown) {
    if (stopping.aborted) return undefined;
    throw thrown;
  }
}

function asSender(id: Id): Listed {
  return { role: 'sender', id };
}

function byLine(listing: readonly Listed[]): Map<string, Listed> {
  return new Map(listing.map((listed) => [`${listed.role} ${listed.id.toString()}`, listed]));
}

function sorted(listing: Listed[]): Listed[] {
  const { compare } = new Intl.Collator('en', { numeric: true });
  return listing.sort(
    (a, b) => ROLES.indexOf(a.role) - ROLES.indexOf(b.role) || compare(a.id.toString(), b.id.toString()),
  );
}
