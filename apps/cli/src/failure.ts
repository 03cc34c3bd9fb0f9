import { type ErrorCode, messageOf } from '@chanmesh/router/base';

export const Exit = { ok: 0, failed: 1, usage: 2, noLink: 3, noAnswer: 4 } as const;

/** Ends the command with these lines on standard error. */
export class Failure extends Error {
  readonly lines: readonly string[];

  constructor(
    readonly exitCode: number,
    ...lines: string[]
  ) {
    super(lines.join(' '));
    this.lines = lines;
  }
}

/** A mistake in the arguments, the configuration or the input. */
export function mistake(...lines: string[]): Failure {
  return new Failure(Exit.usage, ...lines);
}

const MISTAKES: readonly unknown[] = [
  'ERR_INVALID_ARGUMENT',
  'ERR_INVALID_ID',
  'ERR_INVALID_URL',
  'ERR_WILDCARD_SENDER',
] satisfies ErrorCode[];

const OUTAGES: readonly unknown[] = [
  ...['ERR_CONNECTION_REFUSED', 'ERR_CONNECTION', 'ERR_TIMEOUT', 'ERR_LINK_LOST'],
  // A peer that is starting, stopping or full, or a proxy in front of one, answers with these.
  ...['ERR_HANDSHAKE', 'ERR_CLOSED', 'ERR_LIMIT'],
];

/** Whether a failure to dial may pass by itself. An untrusted certificate does not, though `wait` would try again. */
export function isOutage(thrown: unknown): boolean {
  return OUTAGES.includes(codeOf(thrown));
}

export function codeOf(thrown: unknown): string | undefined {
  const code = (thrown as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** The exit code for what the library threw: `otherwise`, unless it blames its arguments. */
export function exitCodeFor(thrown: unknown, otherwise: number): number {
  if (thrown instanceof Failure) return thrown.exitCode;
  return MISTAKES.includes(codeOf(thrown)) ? Exit.usage : otherwise;
}

/** An error's message and code. */
export function described(thrown: unknown): string {
  const code = codeOf(thrown);
  return messageOf(thrown) + (code ? ` (${code})` : '');
}
