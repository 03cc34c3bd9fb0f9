import type { MessageHeaders } from '@chanmesh/router';
import { checkHeaders, messageOf } from '@chanmesh/router/base';
import { mistake } from '../failure.js';

/** Reads the values of `--header`. A name ends at the first `=`. */
export function parseHeaders(pairs: readonly string[]): MessageHeaders | undefined {
  const headers = new Map<string, string>();
  for (const pair of pairs) {
    const end = pair.indexOf('=');
    // The text is not repeated, since it may be a credential.
    if (end < 1) throw mistake('--header takes NAME=VALUE, such as tenant=acme.');
    const name = pair.slice(0, end);
    if (headers.has(name)) throw mistake(`The header "${name}" is given twice.`);
    headers.set(name, pair.slice(end + 1));
  }
  try {
    return checkHeaders(Object.fromEntries(headers));
  } catch (thrown) {
    throw mistake(`--header: ${messageOf(thrown)}`);
  }
}
