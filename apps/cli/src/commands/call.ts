import { call } from '@chanmesh/rpc';
import { addAbortSignal } from 'node:stream';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { codeOf, described, Exit, Failure } from '../failure.js';
import { parseHeaders } from '../input/headers.js';
import { parseId } from '../input/ids.js';
import { readText } from '../input/lines.js';
import { LARGEST_VALUE, parseValue } from '../input/values.js';
import { print } from '../output/terminal.js';
import { asJson, asText, isChannel, type OnChannel } from '../output/values.js';
import { signalExitCode, stopping } from '../stopping.js';

export async function run(args: Arguments): Promise<void> {
  const id = parseId(args.operands[1]!, args.text('ids'));
  const options = {
    timeout: args.duration('timeout'),
    key: args.text('key'),
    wait: args.has('wait'),
    headers: parseHeaders(args.list('header')),
  };
  try {
    const value = await readValue(args.operands[2], args.text('as'));
    await withClient(args, async (router) => {
      const result = await call(router, id, value, { ...options, signal: stopping });
      await printResult(result, args.has('json') ? asJson : asText);
    });
  } catch (thrown) {
    if (thrown instanceof Failure) throw thrown;
    if (stopping.aborted) throw new Failure(signalExitCode());
    const code = codeOf(thrown);
    if (code === 'ERR_WILDCARD_SENDER' && id.isPattern) throw thrown;
    const unanswered = code === 'ERR_NO_RESPONDER' || code === 'ERR_TIMEOUT';
    throw new Failure(unanswered ? Exit.noAnswer : Exit.failed, `The call failed: ${described(thrown)}`);
  }
}

async function readValue(operand: string | undefined, form: string | undefined): Promise<unknown> {
  if (operand === undefined) return undefined;
  if (operand !== '-') return parseValue(operand, form, 'VALUE');
  return parseValue(
    await readText(addAbortSignal(stopping, process.stdin), 'stdin', LARGEST_VALUE),
    form,
    'stdin',
  );
}

/** A channel inside a value is printed as a number, and its items follow under that number as they come. */
function printResult(result: unknown, format: typeof asJson): Promise<void> {
  return new Promise((resolve, reject) => {
    let channels = 0;
    let reading = 0;
    const read = async (items: AsyncIterable<unknown> | unknown[], $channel?: number): Promise<void> => {
      reading++;
      for await (const value of items) await print(format($channel ? { $channel, value } : value, onChannel));
      if (--reading === 0) resolve();
    };
    const onChannel: OnChannel = (channel) => {
      read(channel, ++channels).catch(reject);
      return { $channel: channels };
    };
    read(isChannel(result) ? result : [result]).catch(reject);
  });
}
