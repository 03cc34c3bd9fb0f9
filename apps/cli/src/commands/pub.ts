import {
  broadcast,
  type Kind,
  type MessageHeaders,
  random,
  roundRobin,
  type Router,
  type Sender,
} from '@chanmesh/router';
import { addAbortSignal } from 'node:stream';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { described, Exit, Failure, mistake } from '../failure.js';
import { parseHeaders } from '../input/headers.js';
import { parseId } from '../input/ids.js';
import { readLines } from '../input/lines.js';
import { LARGEST_VALUE, parseValue } from '../input/values.js';
import { note, print } from '../output/terminal.js';
import { asJson } from '../output/values.js';
import { signalExitCode, stopped, stopping } from '../stopping.js';

const POLICIES = { broadcast, roundRobin, random };
/** The wait for the last messages to be confirmed gets this long at least, and is mentioned if it takes more. */
const CONFIRMATION_GRACE = 2000;
const CONFIRMATION = 'word that the messages have arrived';

interface Item {
  readonly value: unknown;
  /** Where it was read. */
  readonly where: string;
}

export async function run(args: Arguments): Promise<void> {
  const [, idText = '', valueText] = args.operands;
  const id = parseId(idText, args.text('ids'));
  if (id.isPattern) throw mistake(`Cannot send on the pattern ${idText}. Give one id, such as /a/b.`);
  const dispatch = POLICIES[(args.text('dispatch') ?? 'broadcast') as keyof typeof POLICIES];
  const [form, receivers, timeout] = [args.text('as'), args.count('receivers'), args.duration('timeout')];
  const headers = parseHeaders(args.list('header'));
  const items =
    valueText === undefined || valueText === '-'
      ? readItems(form)
      : [{ value: parseValue(valueText, form, 'VALUE'), where: 'VALUE' }];

  await withClient(args, async (router, abandon) => {
    const sender = router.attachSender(id, { dispatch });
    const delivery = new Delivery(router, sender, headers, timeout);
    let failure: Failure | undefined;
    try {
      await delivery.sendAll(items, receivers);
    } catch (thrown) {
      if (stopping.aborted) failure = new Failure(signalExitCode(), 'Stopped before the end of the input.');
      else failure = thrown instanceof Failure ? thrown : new Failure(Exit.failed, described(thrown));
    }
    const confirmed = await delivery.finish().catch((thrown: unknown) => {
      throw new Failure(Exit.failed, ...(failure?.lines ?? []), described(thrown));
    });
    if (!confirmed) {
      abandon();
      throw new Failure(Exit.noAnswer, ...(failure?.lines ?? []), `Timed out waiting for ${CONFIRMATION}.`);
    }
    const delivered = delivery.accepted;
    if (args.has('json')) void print(asJson({ id: id.value, delivered }));
    if (failure) throw new Failure(failure.exitCode, `${failure.message} Messages delivered: ${delivered}.`);
  });
}

async function* readItems(form: string | undefined): AsyncGenerator<Item> {
  if (process.stdin.isTTY) note('Type one value a line, and Ctrl-D to end.');
  let [sawRecord, sawText] = [false, false];
  const input = addAbortSignal(stopping, process.stdin);
  for await (const { text, number } of readLines(input, 'stdin', LARGEST_VALUE)) {
    const where = `stdin:${number}`;
    if (form !== 'text' && text.trim() === '') continue;
    if (form !== 'text' && /^[[{]$/.test(text.trim())) {
      throw mistake(
        `${where}: Each line is one value. Put JSON on one line, as jq -c does, or add --as text.`,
      );
    }
    const value = parseValue(text, form, where);
    sawRecord ||= typeof value === 'object' && value !== null;
    sawText ||= value === text;
    // Text among records is a comment, a heading or a broken record, and a receiver of records does not want it.
    if (sawRecord && sawText) {
      throw mistake(`${where}: The input mixes JSON records and text. Mend it, or add --as text.`);
    }
    yield { value, where };
  }
}

/** Sends values, and says when it is waiting for receivers. */
class Delivery {
  accepted = 0;

  constructor(
    private readonly router: Router<Kind>,
    private readonly sender: Sender,
    private readonly headers: MessageHeaders | undefined,
    private readonly timeout: number | undefined,
  ) {}

  async sendAll(items: AsyncIterable<Item> | Iterable<Item>, receivers = 1): Promise<void> {
    const { sender, headers } = this;
    await Promise.race([this.router.settled(), stopped]);
    for await (const { value, where } of items) {
      stopping.throwIfAborted();
      if (this.accepted === 0 && sender.peers < receivers) {
        await this.wait(receivers, (signal) => sender.waitForPeers(receivers, { signal }));
      }
      try {
        if (!sender.trySend(value, { headers }))
          await this.wait(1, (signal) => sender.send(value, { headers, signal }));
      } catch (thrown) {
        throw thrown instanceof Failure ? thrown : new Failure(Exit.failed, `${where}: ${described(thrown)}`);
      }
      this.accepted++;
    }
  }

  /** Closes the sender. Returns `false` if that times out, as it may behind a hub whose NATS server is away. */
  async finish(): Promise<boolean> {
    const { sender, timeout } = this;
    const timers = [setTimeout(() => note(`Waiting for ${CONFIRMATION}.`), CONFIRMATION_GRACE)];
    const late = new Promise<boolean>((resolve) => {
      if (timeout !== undefined)
        timers.push(setTimeout(resolve, Math.max(timeout, CONFIRMATION_GRACE), false));
    });
    try {
      return await Promise.race([sender.close().then(() => true), late]);
    } finally {
      timers.forEach(clearTimeout);
    }
  }

  private async wait(receivers: number, step: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { sender, timeout } = this;
    const wanted = `${receivers === 1 ? 'a receiver' : `${receivers} receivers`} on ${sender.id.toString()}`;
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const expire = (): void => {
      const awaited = sender.peers < receivers ? wanted : 'the receivers to make room';
      controller.abort(new Failure(Exit.noAnswer, `Timed out waiting for ${awaited}.`));
    };
    const timer = timeout === undefined ? undefined : setTimeout(expire, timeout);
    stopping.addEventListener('abort', abort);
    if (sender.peers < receivers) note(`Waiting for ${wanted}.`);
    const watch = sender.bindings.subscribe(({ type, count }) => {
      if (type === 'detach' && count === 0) note(`Waiting for ${wanted}.`);
    });
    try {
      await step(controller.signal);
    } finally {
      clearTimeout(timer);
      watch.unsubscribe();
      stopping.removeEventListener('abort', abort);
    }
  }
}
