import { messageOf, printable } from '@chanmesh/router/base';

const MAX_LENGTH = 500;
/** Values can share parts, so a small message may stand for a vast text. */
const MAX_PARTS = 200;

/** Any value from a peer as one short line, with control and direction characters spelt out. */
export function show(value: unknown, maxLength = MAX_LENGTH): string {
  const text = typeof value === 'object' && !(value instanceof Error) ? toJson(value) : messageOf(value);
  return printable(text.length > maxLength ? `${text.slice(0, maxLength)}…` : text);
}

function toJson(value: unknown): string {
  let parts = 0;
  try {
    return JSON.stringify(value, (_, part: unknown) => {
      if (++parts > MAX_PARTS) return parts === MAX_PARTS + 1 ? '…' : undefined;
      if (part instanceof Error || part instanceof RegExp || typeof part === 'bigint') return String(part);
      if (ArrayBuffer.isView(part) || part instanceof ArrayBuffer) return `<${part.byteLength} bytes>`;
      return part instanceof Map || part instanceof Set ? [...part] : part;
    });
  } catch {
    return '<a value that JSON cannot show>';
  }
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 2 });

export function showRate(perSecond: number): string {
  return compact.format(Math.round(perSecond));
}
