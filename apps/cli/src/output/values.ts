import type { From } from '@chanmesh/router';
import { printable } from '@chanmesh/router/base';

/** Gives the stand-in for a channel inside a value. */
export type OnChannel = (channel: AsyncIterable<unknown>) => unknown;

export function isChannel(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] === 'function';
}

/** One line of JSON with no control characters. What JSON lacks is spelt out, not dropped. */
export function asJson(value: unknown, onChannel?: OnChannel): string {
  const replace = (_: string, item: unknown): unknown => (isChannel(item) ? onChannel?.(item) : spelt(item));
  return printable(JSON.stringify(value, replace) ?? 'null');
}

/** The same, except that a string has no quotes. */
export function asText(value: unknown, onChannel?: OnChannel): string {
  return typeof value === 'string' ? printable(value) : asJson(value, onChannel);
}

/** The best that is known of a sender. It is labelled and quoted, so that a claimed name cannot pass for an identity. */
export function senderAsText(from: From): string {
  const known = (['identity', 'name'] as const).find((key) => from[key] !== undefined) ?? 'router';
  return `${known}=${asJson(from[known])}`;
}

function spelt(value: unknown): unknown {
  if (typeof value === 'bigint') return { $bigint: String(value) };
  if (typeof value === 'number' && !Number.isFinite(value)) return { $number: String(value) };
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Map) return { $map: [...value] };
  if (value instanceof Set) return { $set: [...value] };
  if (value instanceof Error)
    return { ...value, name: value.name, message: value.message, cause: value.cause };
  if (value instanceof ArrayBuffer) return spelt(new Uint8Array(value));
  if (value instanceof Uint8Array) return { $bytes: Buffer.from(value).toString('base64') };
  return ArrayBuffer.isView(value) ? Array.from(value as Float64Array) : value;
}
