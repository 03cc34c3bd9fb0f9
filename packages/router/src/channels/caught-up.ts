import type { Switchboard } from '../switchboard.js';
import { abortable, type AbortOptions } from './abortable.js';

/** The pause between looks grows with the wait, up to this many milliseconds. */
const LONGEST_PAUSE = 50;

/** Resolves once no receiver of `address` is behind. It looks now and then, so that no delivery pays for its being there. */
export function caughtUp(board: Switchboard, address: unknown, options?: AbortOptions): Promise<void> {
  return abortable(options, (resolve) => {
    const { bus, clock } = board;
    const id = board.closed ? undefined : board.senderId(address);
    const lags = id && id.kind !== 'sys' ? bus.lagOf(id) : undefined;
    const began = clock.now();
    let cancel: (() => void) | undefined;
    const look = (): void => {
      if (board.closed || !lags?.()) return resolve();
      cancel = clock.after(Math.min(LONGEST_PAUSE, 1 + (clock.now() - began) / 8), look);
    };
    look();
    return () => cancel?.();
  });
}
