// Most paths and their names on NATS are spelt alike but for their separators. These convert in one pass, and give
// flat strings, which later steps read faster than those of `replaceAll`.

const SLASH = 0x2f;
const DOT = 0x2e;
/** No type can take a name this short past the limit on names. */
const MAX_LENGTH = 512;
const PLAIN = Uint8Array.from(
  { length: 128 },
  (_, code) => +/[\w!#&'()+:;=@~-]/.test(String.fromCharCode(code)),
);

/** One array of character codes for each length, used again and again. */
const scratch: number[][] = [];

/** `a.b` for `/a/b`; `undefined` unless it is plain. */
export function plainNameOf(path: string): string | undefined {
  return path.charCodeAt(0) === SLASH ? respell(path, 1, SLASH, DOT, 0) : undefined;
}

/** `/a/b` for a subject that has `a.b` from `start` on; `undefined` unless that is plain. */
export function plainPathIn(subject: string, start: number): string | undefined {
  return respell(subject, start, DOT, SLASH, 1);
}

/** Replaces the separator `from` with `to`, and puts `leading` more of those in front. No segment may be empty. */
function respell(text: string, start: number, from: number, to: number, leading: 0 | 1): string | undefined {
  const length = text.length - start + leading;
  if (text.length <= start || length > MAX_LENGTH) return undefined;
  const codes = (scratch[length] ??= Array.from({ length }, () => 0));
  let previous = (codes[0] = to);
  for (let at = leading; at < length; at++) {
    let code = text.charCodeAt(start + at - leading);
    if (code === from && previous !== to) code = to;
    else if (code >= PLAIN.length || PLAIN[code] === 0) return undefined;
    codes[at] = previous = code;
  }
  return previous === to ? undefined : String.fromCharCode(...codes);
}
