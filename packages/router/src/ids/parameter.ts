// Spells any text as one literal segment of a path, in exactly one way. A backslash would not do: it cannot escape a
// slash, and a filter sees the path without it.

/** What has a meaning in a path or in a filter's glob, what would break a log line, and what UTF-8 cannot carry. */
// eslint-disable-next-line no-control-regex
const SPECIAL = /[%/*\\{?[()|"\0-\x1f\x7f\ud800-\udfff]/gu;
const ESCAPE = /%(?:u([\dA-F]{4})|([\dA-F]{2}))/g;
const EMPTY = '%';

function escape(character: string): string {
  const hex = character.charCodeAt(0).toString(16).toUpperCase();
  return hex.length > 2 ? `%u${hex}` : `%${hex.padStart(2, '0')}`;
}

export function encodeParameter(text: string): string {
  if (text === '') return EMPTY;
  if (text === '.' || text === '..') return text.replaceAll('.', escape);
  return text.search(SPECIAL) < 0 ? text : text.replace(SPECIAL, escape);
}

/** `undefined` for any other spelling than `encodeParameter` gives: two would be a way round a filter. */
export function decodeParameter(segment: string): string | undefined {
  let text = segment === EMPTY ? '' : segment;
  if (text.includes('%')) {
    text = text.replace(ESCAPE, (_, long?: string, short?: string) =>
      String.fromCharCode(parseInt(long ?? short!, 16)),
    );
  }
  return encodeParameter(text) === segment ? text : undefined;
}
