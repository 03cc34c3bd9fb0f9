import { messageOf } from '../errors.js';
import { printable } from '../printable.js';
import type { Fault, LogRecord } from './system-ids.js';

/** One line. The record may come from a peer, so no field is trusted to have its type. */
export function formatLog({ priority, source, info, timestamp }: LogRecord): string {
  const time = new Date(typeof timestamp === 'number' ? timestamp : NaN).toJSON() as string | null;
  return printable(`${time ?? '-'} ${describe(priority)} [${describe(source)}] ${describe(info)}`);
}

export function printLine(line: string): void {
  console.error(line);
}

export function printFault({ source, error }: Fault): void {
  const code = error.code ? `${describe(error.code)}: ` : '';
  console.error(printable(`chanmesh fault [${source}] ${code}${messageOf(error)}`));
  // A handler's own stack is what its author needs.
  const stack = error.code === 'ERR_HANDLER' ? (error.cause as Error | undefined)?.stack : undefined;
  if (typeof stack !== 'string') return;
  const frames = stack.split('\n').filter((line) => line.startsWith('    at '));
  if (frames.length > 0) console.error(frames.map(printable).join('\n'));
}

function describe(value: unknown): string {
  if (typeof value !== 'object' || value instanceof Error) return messageOf(value);
  try {
    return JSON.stringify(value);
  } catch {
    return messageOf(value);
  }
}
