import type { Message } from '@chanmesh/router';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Exit, Failure, mistake } from '../failure.js';
import { parseId } from '../input/ids.js';
import { note, print } from '../output/terminal.js';
import { asJson, asText, senderAsText } from '../output/values.js';

export async function run(args: Arguments): Promise<void> {
  const pattern = parseId(args.operands[1]!, args.text('ids'));
  const timeout = args.duration('timeout');
  if (args.has('values') && args.has('from'))
    throw mistake('--values prints values alone. Leave it out, or --from.');
  const format = formatter(args.has('json'), args.has('values'), args.has('from'));
  let left = args.count('count') ?? Infinity;

  await withClient(args, async (router) => {
    const receiver = router.attachReceiver(pattern, { keepOpen: !args.has('until-end') });
    void router.settled().then(() => note(`Subscribed to ${pattern.toString()}.`));

    let printing = false;
    let timedOut = false;
    const expire = (): void => {
      // A slow reader of the output is not silence on the channel.
      if (printing) return;
      timedOut = true;
      void receiver.drain();
    };
    const timer = timeout === undefined ? undefined : setInterval(expire, timeout);
    try {
      for await (const message of receiver.messages()) {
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

function formatter(json: boolean, valuesOnly: boolean, withFrom: boolean): (message: Message) => string {
  return ({ id, value }) => {
    const from = withFrom ? id.from : undefined;
    if (valuesOnly) return json ? asJson(value) : asText(value);
    if (json) return asJson({ id: id.value, from, value: value ?? null });
    return `${asText(id.toString())}${from ? ` ${senderAsText(from)}` : ''} ${asText(value)}`;
  };
}
