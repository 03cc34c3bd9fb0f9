import { printable } from '@chanmesh/router/base';
import { codeOf, Exit } from '../failure.js';

/** Lines are gathered up to this many characters, or until the event loop turns, to save system calls. */
const BATCH = 65_536;
const MOST_UNREAD_LOGS = 16 * 2 ** 20;
/** For a terminal that does not tell its size. */
const USUAL_ROWS = 24;

let batch = '';
let closed = false;
let quiet = false;
let skipped = 0;
let backlog: Promise<void> | undefined;
let release: (() => void) | undefined;

/** Resolves when standard output takes no more: quietly if its reader has left. */
export const outputClosed = new Promise<void>((resolve) => {
  process.stdout.on('error', (error: Error) => {
    if (!closed && codeOf(error) !== 'EPIPE' && codeOf(error) !== 'ECONNRESET') {
      warn(`Cannot write the output: ${error.message}`);
      process.exitCode = Exit.failed;
    }
    closed = true;
    resolve();
  });
});
// There is nowhere left to report that.
process.stderr.on('error', () => undefined);

/** Writes a line that is safe to show. If the reader is slow it gives a promise: await it to push back. */
export function print(line: string): Promise<void> | undefined {
  if (closed) return undefined;
  if (batch === '') setImmediate(flush);
  batch += `${line}\n`;
  if (batch.length >= BATCH) flush();
  return backlog;
}

/** How many lines the screen has, if the output is a terminal that can be drawn on. */
export function screenRows(): number | undefined {
  return process.stdout.isTTY && process.env.TERM !== 'dumb' ? process.stdout.rows || USUAL_ROWS : undefined;
}

/** Replaces what is on the screen. Long lines are cut, and the terminal is left in its usual modes. */
export function redraw(lines: readonly string[]): Promise<void> | undefined {
  const [home, noWrap, wrap, clearLine, clearBelow] = ['H', '?7l', '?7h', '2K', 'J'].map(
    (code) => `\x1b[${code}`,
  );
  return print(
    `${home}${noWrap}${lines.map((line) => `${clearLine}${line}\n`).join('')}${wrap}${clearBelow}`,
  );
}

function flush(): void {
  if (batch === '' || closed) return;
  const hasRoom = process.stdout.write(batch, () => {
    if (process.stdout.writableLength === 0 || process.stdout.errored) release?.();
  });
  batch = '';
  if (hasRoom || backlog) return;
  backlog = new Promise((resolve) => {
    release = () => {
      backlog = release = undefined;
      resolve();
    };
  });
}

/** Resolves when all that was written so far has left the process, or cannot. */
export async function flushed(): Promise<void> {
  flush();
  const pending = [process.stdout, process.stderr].filter(({ writableLength }) => writableLength > 0);
  await Promise.all(pending.map((stream) => new Promise((resolve) => stream.write('', resolve))));
}

/** How much of the output still waits for its reader. */
export function unreadOutput(): number {
  return closed ? 0 : process.stdout.writableLength + batch.length;
}

/** Reports a problem on standard error. */
export function warn(text: string): void {
  process.stderr.write(`chanmesh: ${printable(text)}\n`);
}

/** Writes a log line to standard error. Peers can cause any number, so they are dropped while nobody reads. */
export function record(line: string): void {
  if (process.stderr.writableLength > MOST_UNREAD_LOGS) return void skipped++;
  if (skipped > 0) warn(`${skipped} log lines were dropped, because standard error was not read.`);
  skipped = 0;
  process.stderr.write(`${line}\n`);
}

/** Reports progress on standard error, unless `hush` was called. */
export function note(text: string): void {
  if (!quiet) warn(text);
}

export function hush(): void {
  quiet = true;
}
