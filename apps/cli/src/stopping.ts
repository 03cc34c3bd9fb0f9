import { constants } from 'node:os';
import { note } from './output/terminal.js';

/** npm and timeout pass on a signal that the whole process group got as well, so one this soon is the same one. */
const ECHO = 500;

const controller = new AbortController();
let cause: NodeJS.Signals | undefined;
let signalledAt = 0;

/** Fires when the command should finish what is under way and end. */
export const stopping: AbortSignal = controller.signal;

export const stopped = new Promise<void>((resolve) => stopping.addEventListener('abort', () => resolve()));

export function stop(): void {
  controller.abort();
}

/** What a shell reports for a process that the signal killed, or 0 if no signal has come. */
export function signalExitCode(): number {
  return cause ? 128 + constants.signals[cause] : 0;
}

/** The first SIGINT or SIGTERM asks the command to stop, and the second ends the process. */
export function stopOnSignals(): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (cause && performance.now() - signalledAt > ECHO) process.exit(signalExitCode());
      if (cause) return;
      [cause, signalledAt] = [signal, performance.now()];
      setTimeout(() => note('Finishing what is under way. Signal again to exit at once.'), 2 * ECHO).unref();
      stop();
    });
  }
}
