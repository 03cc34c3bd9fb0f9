// Any text as one token of a subject.

/** All but printable ASCII, and what subjects or the escapes themselves give a meaning. */
const UNSAFE = /[^!-~]|[.*>%]/gu;
const ESCAPES = /%u([\dA-F]{4})|(?:%[\dA-Fa-f]{2})+|%/g;

export function toToken(text: string): string {
  return text.replace(UNSAFE, escapeCharacter);
}

/** Changes how a token is spelt, and not what it stands for. */
export function disguise(token: string): string {
  return escapeCharacter(token[0]!) + token.slice(1);
}

/** Throws if an escape is malformed. */
export function fromToken(token: string): string {
  return token.replace(ESCAPES, (escapes, surrogate?: string) =>
    surrogate ? String.fromCharCode(parseInt(surrogate, 16)) : decodeURIComponent(escapes),
  );
}

function escapeCharacter(character: string): string {
  const code = character.codePointAt(0)!;
  const hex = code.toString(16).toUpperCase();
  if (code < 0x80) return `%${hex.padStart(2, '0')}`;
  // UTF-8 has no form for half a surrogate pair.
  return code >= 0xd800 && code <= 0xdfff ? `%u${hex}` : encodeURIComponent(character);
}

/** Whether every subject that `narrow` stands for is one that `wide` stands for. */
export function covers(wide: readonly string[], narrow: readonly string[]): boolean {
  for (const [index, token] of wide.entries()) {
    const other = narrow[index];
    if (other === undefined) return false;
    if (token === '>') return true;
    if (other === '>' || (token !== '*' && token !== other)) return false;
  }
  return wide.length === narrow.length;
}
