import type { Kind } from './id.js';
import { createKind, type IdKind } from './kind.js';
import { PathMatcher } from './path-matcher.js';
import { formatPath, isConcrete, PATH_LIMITS, readPath } from './path-syntax.js';

export { escapeSegment, parsePath, type PathSegment } from './path-syntax.js';

export type PathKind = Kind<'path', string>;

/** Concrete and canonical as it stands: no special character, and no empty or dot-led segment. */
const PLAIN = /^(?:\/[^/\\*{.][^/\\*{]*)+$/;
/** A path this short cannot have too many segments. */
const SHORT = 2 * PATH_LIMITS.segments;

/** Ids such as `/sports/tennis`. Receivers may use `*`, `**` and `{a,b}`; a backslash escapes. */
export const pathId: IdKind<PathKind> = createKind<PathKind>({
  name: 'path',
  isPlain: (value) => typeof value === 'string' && value.length <= SHORT && PLAIN.test(value),
  parse(value) {
    const alternatives = readPath(value);
    return isConcrete(alternatives) ? formatPath(alternatives[0]!) : (value as string);
  },
  format: (value) => value,
  isPattern(value) {
    if (value.includes('{') || value.includes('\\')) return !isConcrete(readPath(value));
    return value.includes('*');
  },
  createMatcher: (concreteTexts) => new PathMatcher(concreteTexts),
});
