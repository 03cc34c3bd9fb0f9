import type { Kind } from './id.js';
import { createKind, type IdKind } from './kind.js';
import { PathMatcher } from './path-matcher.js';
import { formatPath, isConcrete, readPath } from './path-syntax.js';
import { isPlainPath } from './plain-path.js';

export { escapeSegment, formatPath, parsePath, type PathSegment } from './path-syntax.js';

/** The kind of `pathId`, which a `Router` has by default. */
export type PathKind = Kind<'path', string>;

/** Ids such as `/sports/tennis`. Receivers may use `*`, `**` and `{a,b}`; a backslash escapes. */
export const pathId: IdKind<PathKind> = createKind<PathKind>({
  name: 'path',
  isPlain: isPlainPath,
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
