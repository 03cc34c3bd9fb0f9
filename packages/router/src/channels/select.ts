import type { Reader, ReaderSink } from '../core/reader-sink.js';
import { ChanmeshError, SECOND_COPY } from '../errors.js';
import { abortable, type AbortOptions } from './abortable.js';
import { endOfData, type Message, type Receiver, ReceiverHandle, toMessage } from './receiver.js';

/** The message that `select` took. Testing `index` narrows the type of `value`. */
export type Selected<Receivers extends readonly Receiver[]> = {
  [Index in keyof Receivers]: Receivers[Index] extends Receiver<infer T, infer K>
    ? Message<T, K> & {
        readonly index: Index extends `${infer N extends number}` ? N : number;
        readonly receiver: Receivers[Index];
      }
    : never;
}[number];

/**
 * Takes exactly one message, from whichever receiver has one; among several, from any with equal chance.
 * Receivers that have ended are passed over, and when all have, it rejects with `ERR_CLOSED`.
 * One that was cut off makes it reject with `ERR_LINK_LOST`.
 */
export function select<const Receivers extends readonly Receiver[]>(
  receivers: Receivers,
  options?: AbortOptions,
): Promise<Selected<Receivers>> {
  return abortable(options, (resolve, reject) => {
    const sinks = sinksOf(receivers);
    const readers = new Map<Reader, ReaderSink>();
    let open = sinks.length;
    let decided = false;
    const callOff = (): void => {
      decided = true;
      for (const [reader, sink] of readers) sink.cancel(reader);
    };

    // Empty receivers get their turn even if another holds a message: a sender may wait at a rendezvous.
    const anyFilled = sinks.some((sink) => sink.length > 0);
    for (const index of shuffled([...sinks.keys()])) {
      if (decided) break;
      const sink = sinks[index]!;
      if (anyFilled && sink.state === 'closed') {
        open--;
        continue;
      }
      // Taking a message makes room, and what is sent then must not reach the other readers.
      if (sink.length > 0) callOff();
      const reader: Reader = {
        take: (value, id, headers) => {
          callOff();
          resolve({
            index,
            receiver: receivers[index],
            ...toMessage(id, headers, value),
          } as Selected<Receivers>);
        },
        end: (cutOff) => {
          if (!cutOff && --open > 0) return;
          callOff();
          reject(cutOff ?? endOfData(sinks.map((sink) => sink.id.toString()).join(', ')));
        },
      };
      readers.set(reader, sink);
      sink.read(reader);
    }
    return callOff;
  });
}

function sinksOf(receivers: readonly Receiver[]): ReaderSink[] {
  const sinks = Array.isArray(receivers) ? receivers.map((rx: Receiver) => ReceiverHandle.sinkOf(rx)) : [];
  if (sinks.length > 0 && sinks.every((sink) => sink !== undefined)) return sinks;
  const stranger = receivers?.[sinks.indexOf(undefined)];
  const hint = typeof stranger?.recv === 'function' ? ` One is not known here. ${SECOND_COPY}` : '';
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', `select takes an array of one or more receivers.${hint}`);
}

function shuffled(items: number[]): number[] {
  for (let last = items.length - 1; last > 0; last--) {
    const other = Math.floor(Math.random() * (last + 1));
    [items[last], items[other]] = [items[other]!, items[last]!];
  }
  return items;
}
