import { checkKeys } from '@chanmesh/router/base';
import { ChannelReader } from './channel-reader.js';
import { ChannelWriter, type SendEnd } from './channel-writer.js';
import { type ChannelOptions, settingsOf } from './settings.js';

export type { SendEnd };

/** What `channel` gives: the end to send on, and the end to read. */
export type ChannelEnds<T> = [tx: SendEnd<T>, rx: AsyncIterableIterator<T>];

/** A channel with no id. Keep one end, and put the other in the arguments or the result of a call. */
export function channel<T = unknown>(options: Pick<ChannelOptions, 'buffer'> = {}): ChannelEnds<T> {
  checkKeys('the options of channel', options, ['buffer']);
  const { buffer } = settingsOf(options);
  const reader: ChannelReader<T> = new ChannelReader(
    { grant: (count) => writer.granted(count), stop: () => writer.stopped() },
    buffer,
    buffer,
  );
  const writer = new ChannelWriter(
    {
      item: (value) => void reader.take(value),
      end(failure) {
        reader.ended(failure);
        writer.stopped(failure);
      },
    },
    buffer,
  );
  return [writer.sendEnd, reader.iterator];
}
