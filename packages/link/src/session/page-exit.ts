import type { Clock } from '@chanmesh/router/base';

/** No event follows a page's last promise job. This many rounds of them let a closing router hand over what it has. */
const LAST_ROUNDS = 100;

const waiting = new Set<() => void>();
let state: 'unwatched' | 'shown' | 'left' = 'unwatched';

/** Starts to note when the page is left, which must be before it happens. Does nothing outside a page. */
export function watchPage(): void {
  if (state !== 'unwatched' || !('onpagehide' in globalThis)) return;
  const page = globalThis as unknown as EventTarget;
  state = 'shown';
  page.addEventListener('pageshow', () => (state = 'shown'));
  page.addEventListener('pagehide', () => {
    state = 'left';
    for (const start of waiting) start();
  });
}

/**
 * Runs `task` as the last thing that the page does, when it is closed, reloaded or put in the back/forward cache.
 * It may be called during `pagehide`. The result cancels it.
 */
export function onPageExit(clock: Clock, task: () => void): () => void {
  const countDown = (rounds: number): void => {
    if (rounds > 0) clock.defer(() => countDown(rounds - 1));
    else if (waiting.delete(start)) task();
  };
  const start = (): void => countDown(LAST_ROUNDS);
  if (state !== 'unwatched') waiting.add(start);
  if (state === 'left') start();
  return () => waiting.delete(start);
}
