import { ChanmeshError, type Clock, randomName } from '@chanmesh/router/base';
import { concat } from './memory.js';

/** 159 bits that nobody can guess. */
export function randomSecret(clock: Clock): string {
  return randomName(clock) + randomName(clock) + randomName(clock);
}

/** Takes a time that depends only on the length of `given`. */
export function sameSecret(given: unknown, expected: string): boolean {
  if (typeof given !== 'string') return false;
  let difference = given.length ^ expected.length;
  for (let index = 0; index < given.length; index++) {
    difference |= given.charCodeAt(index) ^ expected.charCodeAt(index % expected.length);
  }
  return difference === 0;
}

/** Shows knowledge of a token without revealing it. It is good only for these two hellos, in this order. */
export async function proofOf(
  token: string,
  proverHello: Uint8Array,
  otherHello: Uint8Array,
): Promise<string> {
  const { subtle } = crypto as Partial<Crypto>;
  if (!subtle) {
    throw new ChanmeshError(
      'ERR_UNSUPPORTED',
      "A token between symmetric ends needs Web Crypto. Serve the page over HTTPS, or set role: 'dialler'.",
    );
  }
  const algorithm = { name: 'HMAC', hash: 'SHA-256' };
  const key = await subtle.importKey('raw', new TextEncoder().encode(token), algorithm, false, ['sign']);
  const text = concat([proverHello, otherHello], proverHello.length + otherHello.length);
  const mac = new Uint8Array(await subtle.sign('HMAC', key, text as Uint8Array<ArrayBuffer>));
  return Array.from(mac, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
