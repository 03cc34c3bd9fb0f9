import { ChanmeshError, unwatchAbort, watchAbort } from '@chanmesh/router/base';

/** Calls `abort` with a link's reason for ending when `signal` fires, until the result is called. */
export function onAbort(signal: AbortSignal | undefined, abort: (error: ChanmeshError) => void): () => void {
  const watcher = {
    aborted: (cause: unknown): void =>
      abort(new ChanmeshError('ERR_CLOSED', 'The link was aborted by its signal.', { cause })),
  };
  if (signal) watchAbort(signal, watcher);
  return () => signal && unwatchAbort(signal, watcher);
}
