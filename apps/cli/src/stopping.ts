import { constants } from 'node:os';
import { flushed, note, unreadOutput, warn } from './output/terminal.js';

// In milliseconds.
/** npm and timeout pass on a signal that the whole process group got as well, so one this soon is the same one. */
const ECHO = 500;
/** These two together stay under the 10 s after which a container is usually killed. */
export const STOP_TIMEOUT = 7000;
const TIME_TO_GIVE_UP = 2000;
/** What sockets get to send their last bytes, once the command is done. */
const LAST_WRITES = 200;

const controller = new AbortController();
const deadline = new AbortController();
let stopTimeout = STOP_TIMEOUT;
let cause: NodeJS.Signals | undefined;
let signalledAt = 0;

/** Fires when the command should finish what is under way and end. */
export const stopping: AbortSignal = controller.signal;

/** Fires when the time after a signal is up, and the command must give up what is left. */
export const overdue: AbortSignal = deadline.signal;

export const stopped = new Promise<void>((resolve) => stopping.addEventListener('abort', () => resolve()));

export function stop(): void {
  controller.abort();
}

export function setStopTimeout(ms: number): void {
  stopTimeout = ms;
}

/** What a shell reports for a process that the signal killed, or 0 if no signal has come. */
export function signalExitCode(): number {
  return cause ? 128 + constants.signals[cause] : 0;
}

/** The first SIGINT or SIGTERM asks the command to stop in time, and the second ends the process. */
export function stopOnSignals(): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (cause && performance.now() - signalledAt > ECHO) process.exit(signalExitCode());
      if (cause) return;
      [cause, signalledAt] = [signal, performance.now()];
      after(2 * ECHO, () => note('Finishing what is under way. Signal again to exit at once.'));
      after(stopTimeout, () => {
        after(TIME_TO_GIVE_UP, exitRegardless);
        deadline.abort();
      });
      stop();
    });
  }
}

/** For a command that is done. The NATS client cannot call off a connection attempt, and would keep the process alive. */
export function exitOnceFlushed(): void {
  after(LAST_WRITES, () => void flushed().then(() => process.exit()));
}

function exitRegardless(): void {
  const unread = unreadOutput();
  if (unread > 0)
    warn(
      `Gave up on the reader of the output. Up to ${unread} characters, and any later messages, are lost.`,
    );
  else warn('Gave up on closing in good order.');
  process.exit(signalExitCode());
}

/** It does not keep the process alive. */
function after(ms: number, step: () => void): void {
  if (ms < 2 ** 31) setTimeout(step, ms).unref();
}
