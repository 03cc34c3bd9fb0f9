import { isJob } from '@chanmesh/router/extension';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Exit, Failure } from '../failure.js';
import { parseId } from '../input/ids.js';
import { messageFormat } from '../output/messages.js';
import { note, print, warn } from '../output/terminal.js';

export async function run(args: Arguments): Promise<void> {
  const pattern = parseId(args.operands[1]!, args.text('ids'));
  const timeout = args.duration('timeout');
  const format = messageFormat(args);
  let left = args.count('count') ?? Infinity;

  await withClient(args, async (router) => {
    const receiver = router.attachReceiver(pattern, { keepOpen: !args.has('until-end') });
    void router.settled().then(() => note(`Subscribed to ${pattern.toString()}.`));

    let printing = false;
    let timedOut = false;
    let warned = false;
    const expire = (): void => {
      // A slow reader of the output is not silence on the channel.
      if (printing) return;
      timedOut = true;
      void receiver.drain();
    };
    const timer = timeout === undefined ? undefined : setInterval(expire, timeout);
    try {
      for await (const message of receiver.messages()) {
        if (!warned && isJob(message.id)) {
          warned = true;
          warn(
            `The message on ${message.id.toString()} is a job: sub has taken it, and no worker will get it. ` +
              'To watch without taking work, use chanmesh tap.',
          );
        }
        printing = true;
        await print(format(message));
        printing = false;
        if (--left === 0) return;
        timer?.refresh();
      }
    } finally {
      clearInterval(timer);
    }
    if (timedOut)
      throw new Failure(Exit.noAnswer, `Timed out waiting for a message on ${pattern.toString()}.`);
  });
}
