import { Directory } from '@chanmesh/directory';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { codeOf, Exit, Failure } from '../failure.js';
import { parseId } from '../input/ids.js';
import { print } from '../output/terminal.js';
import { asJson, asText } from '../output/values.js';
import { signalExitCode, stopping } from '../stopping.js';

export async function run(args: Arguments): Promise<void> {
  const name = args.operands[1]!;
  const id = parseId(args.text('id') ?? '/directory', args.text('ids'));
  const timeout = args.duration('timeout');
  const show = (urls: readonly string[] | undefined): Promise<void> | undefined =>
    print(args.has('json') ? asJson({ name, urls: urls ?? null }) : asText(urls?.join(' ') ?? '-'));

  await withClient(args, async (router) => {
    const directory = new Directory(router, { id, timeout });
    if (args.has('watch')) {
      for await (const urls of directory.watch(name, { signal: stopping })) await show(urls);
      return;
    }
    const urls = await directory.lookup(name, { signal: stopping }).catch((thrown: unknown) => {
      if (stopping.aborted) throw new Failure(signalExitCode());
      if (codeOf(thrown) !== 'ERR_TIMEOUT') throw thrown;
      throw new Failure(Exit.noAnswer, `No directory answered at ${id.toString()}. Run chanmesh directory.`);
    });
    if (!urls) throw new Failure(Exit.failed, `Nobody holds the name "${name}".`);
    await show(urls);
  });
}
