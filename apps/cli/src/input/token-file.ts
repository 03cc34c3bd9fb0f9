import { readFileSync, statSync } from 'node:fs';
import { warn } from '../output/terminal.js';
import { decodeText } from './lines.js';

/** The most characters that a link takes as its token. */
const LARGEST_FILE = 8192;

/** A token as it was at the start, and the file that may hold a newer one. */
export interface Token {
  token?: string;
  tokenFile?: string;
}

/** A pipe, such as the shell's `<(…)`, can be read only once. */
export function canReadAgain(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats !== undefined && stats.isFile() && stats.size <= LARGEST_FILE;
}

/**
 * The `token` option of a link. A file is read anew for each connection, and synchronously, as the NATS client needs.
 * While it is missing or half written, the last token stands.
 */
export function tokenOption({ token, tokenFile }: Token): string | (() => string) | undefined {
  if (token === undefined || tokenFile === undefined) return token;
  let last = token;
  let warned = false;
  return () => {
    const now = tokenIn(tokenFile);
    if (now === undefined && !warned) warn(`${tokenFile} holds no token now, so the last one stands.`);
    warned = now === undefined;
    return (last = now ?? last);
  };
}

function tokenIn(path: string): string | undefined {
  try {
    const text = canReadAgain(path) ? decodeText(readFileSync(path))?.trim() : undefined;
    return text && !/[\r\n]/.test(text) ? text : undefined;
  } catch {
    return undefined;
  }
}
