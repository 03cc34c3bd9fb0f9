import type { Kind } from '@chanmesh/router';
import { type Change, watch } from '@chanmesh/state';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Failure } from '../failure.js';
import { parseId } from '../input/ids.js';
import { note, print } from '../output/terminal.js';
import { asJson, asText, senderAsText } from '../output/values.js';
import { signalExitCode } from '../stopping.js';

export async function run(args: Arguments): Promise<void> {
  const pattern = parseId(args.operands[1]!, args.text('ids'));
  const [json, withFrom] = [args.has('json'), args.has('from')];
  const show = ({ type, key, id, value }: Change<unknown, Kind>): Promise<void> | undefined => {
    const from = withFrom ? id.from : undefined;
    if (json) return print(asJson({ type, key, id: id.value, from, value: value ?? null }));
    const holder = from ? ` ${senderAsText(from)}` : '';
    return print(`${type.padEnd(6)} ${asText(id.toString())}${holder} ${asText(value)}`);
  };

  await withClient(args, async (router) => {
    const watcher = watch(router, pattern);
    await watcher.ready;
    if (watcher.closed) throw new Failure(signalExitCode());
    if (watcher.size === 0) note(`Nothing is held on ${pattern.toString()}.`);
    if (args.has('once')) {
      for (const entry of watcher.entries()) await show({ type: 'set', ...entry });
      return;
    }
    note(`Watching ${pattern.toString()}.`);
    for await (const change of watcher) await show(change);
  });
}
