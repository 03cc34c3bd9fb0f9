import type { Id } from '@chanmesh/router';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Failure } from '../failure.js';
import { note, print } from '../output/terminal.js';
import { asJson, asText } from '../output/values.js';
import { signalExitCode, stopped, stopping } from '../stopping.js';

const EVENTS = [
  ['pub', 'sender', 'add'],
  ['unpub', 'sender', 'remove'],
  ['sub', 'receiver', 'add'],
  ['unsub', 'receiver', 'remove'],
] as const;

export async function run(args: Arguments): Promise<void> {
  const [json, watch] = [args.has('json'), args.has('watch')];
  const show = (side: string, change: string, id: Id): void => {
    const sign = watch ? (change === 'add' ? '+ ' : '- ') : '';
    const record = { ...(watch && { change }), side, id: id.value };
    void print(json ? asJson(record) : `${sign}${side.padEnd(8)} ${asText(id.toString())}`);
  };

  await withClient(args, async (router) => {
    let live = false;
    // A hub tells its whole namespace only to those who watch it, so even one listing subscribes.
    for (const [event, side, change] of EVENTS) {
      router.subscribe<Id>(router.sys[event], (id) => {
        if (live && !stopping.aborted) show(side, change, id);
      });
    }
    await Promise.race([router.settled(), stopped]);
    if (stopping.aborted) throw new Failure(signalExitCode());
    const [senders, receivers] = [sorted(router.idsForSend()), sorted(router.idsForRecv())];
    for (const id of senders) show('sender', 'add', id);
    for (const id of receivers) show('receiver', 'add', id);
    if (senders.length + receivers.length === 0) {
      note(
        'No ids to list. Receivers show only at their own router, so a hub does not list those of its clients.',
      );
    }
    if (!watch) return;
    live = true;
    note('Watching for changes.');
    await stopped;
  });
}

function sorted(ids: Id[]): Id[] {
  const { compare } = new Intl.Collator('en', { numeric: true });
  return ids.sort((a, b) => compare(a.toString(), b.toString()));
}
