import { ChanmeshError, printable } from '@chanmesh/router/base';
import { randomUUID } from 'node:crypto';

const MAX_NAME_LENGTH = 256;
const MAX_URLS = 16;
const MAX_URL_LENGTH = 1024;

/** A name that nobody else has or can guess: `prefix`, a dash and a random UUID. */
export function uniqueName(prefix = 'name'): string {
  return checkName(`${prefix}-${randomUUID()}`);
}

export function checkName(name: unknown): string {
  if (typeof name === 'string' && name.length > 0 && name.length <= MAX_NAME_LENGTH) return name;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `A name must be a string of 1 to ${MAX_NAME_LENGTH} characters.`,
  );
}

/** Returns a frozen copy, which is safe to hand to everyone who asks. */
export function checkUrls(urls: unknown): readonly string[] {
  const isUrl = (url: unknown): url is string =>
    typeof url === 'string' && url.length <= MAX_URL_LENGTH && URL.canParse(url);
  const copy = Array.isArray(urls) && urls.length <= MAX_URLS ? Array.from<unknown>(urls) : [];
  if (copy.length > 0 && copy.every(isUrl)) return Object.freeze(copy);
  const message = `A name needs 1 to ${MAX_URLS} URLs of up to ${MAX_URL_LENGTH} characters, such as tcp://10.0.0.5:7000.`;
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}

export function sameUrls(a: readonly string[] | undefined, b: readonly string[] | undefined): boolean {
  return a?.length === b?.length && (a ?? []).every((url, index) => url === b![index]);
}

export function quoted(name: string): string {
  return `"${printable(name)}"`;
}
