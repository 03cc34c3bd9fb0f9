// A plain path is concrete and canonical as it stands: it has no special character, and no empty or dot-led segment.
import { PATH_LIMITS } from './path-syntax.js';

export const SLASH = 0x2f;
const STAR = 0x2a;
const DOT = 0x2e;
const BACKSLASH = 0x5c;
const BRACE = 0x7b;
/** A path this short cannot have too many segments. */
export const LONGEST_PLAIN = 2 * PATH_LIMITS.segments;

export function isPlainPath(text: unknown): text is string {
  if (typeof text !== 'string' || text.length > LONGEST_PLAIN || text.charCodeAt(0) !== SLASH) return false;
  for (let start = 1, end: number; start <= text.length; start = end + 1) {
    end = endOfPlainSegment(text, start);
    if (end === start) return false;
  }
  return true;
}

/** Where the segment that begins at `start` ends; `start` itself if it is not plain. */
export function endOfPlainSegment(text: string, start: number): number {
  let end = start;
  for (; end < text.length; end++) {
    const code = text.charCodeAt(end);
    if (code === SLASH) break;
    if (code === STAR || code === BACKSLASH || code === BRACE || (code === DOT && end === start))
      return start;
  }
  return end;
}

/** The character codes of a segment, if it is plain. */
export function codesOf(name: string): readonly number[] | undefined {
  return endOfPlainSegment(name, 0) === name.length
    ? Array.from({ length: name.length }, (_, at) => name.charCodeAt(at))
    : undefined;
}

export function hasSegmentAt(text: string, start: number, codes: readonly number[]): boolean {
  const end = start + codes.length;
  if (end > text.length || (end < text.length && text.charCodeAt(end) !== SLASH)) return false;
  for (let at = 0; at < codes.length; at++) if (codes[at] !== text.charCodeAt(start + at)) return false;
  return true;
}
