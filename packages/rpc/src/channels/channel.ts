import { checkKeys } from '@chanmesh/router/base';
import { Inflow } from './inflow.js';
import { Outflow, type SendEnd } from './outflow.js';
import { type ChannelOptions, settingsOf } from './settings.js';

export type { SendEnd };

export type ChannelEnds<T> = [tx: SendEnd<T>, rx: AsyncIterableIterator<T>];

/** A channel with no id. Keep one end, and put the other in the arguments or the result of a call. */
export function channel<T = unknown>(options: Pick<ChannelOptions, 'buffer'> = {}): ChannelEnds<T> {
  checkKeys('the options of channel', options, ['buffer']);
  const { buffer } = settingsOf(options);
  const inflow: Inflow<T> = new Inflow(
    { grant: (count) => outflow.granted(count), stop: () => outflow.stopped() },
    buffer,
    buffer,
  );
  const outflow = new Outflow(
    {
      item: (value) => void inflow.take(value),
      end(failure) {
        inflow.ended(failure);
        outflow.stopped(failure);
      },
    },
    buffer,
  );
  return [outflow.sendEnd, inflow.iterator];
}
