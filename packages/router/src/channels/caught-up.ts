import type { Switchboard } from '../switchboard.js';
import { abortable, type AbortOptions } from './abortable.js';

/** Resolves once no receiver of `address` is behind, or the router has closed. */
export function caughtUp(board: Switchboard, address: unknown, options?: AbortOptions): Promise<void> {
  return abortable(options, (resolve) => {
    const id = board.closed ? undefined : board.senderId(address);
    const lag = id && id.kind !== 'sys' ? board.bus.lagOf(id) : undefined;
    let cancelWake: (() => void) | undefined;
    const stop = (): void => {
      cancelWake?.();
      stopWatching();
    };
    const finish = (): void => {
      stop();
      resolve();
    };
    const look = (): void => {
      if (!(cancelWake = lag?.(look))) finish();
    };
    const stopWatching = board.closing.add(finish);
    look();
    return stop;
  });
}
