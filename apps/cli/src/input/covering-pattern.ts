import { type Id, pathId } from '@chanmesh/router';
import { formatPath, parsePath } from '@chanmesh/router/extension';

/** What a glob may read otherwise than a path pattern does: classes, groups, ranges, `\d`, and `**` beside text. */
const ONLY_IN_GLOBS = /[?[\]()]|\.\.|\\\w|[^/]\*\*|\*\*(?!$|\/)|\}\+/;

/** One path pattern that matches all that any of the globs does, and as little else as it can. No globs stand for all. */
export function coveringPattern(globs: readonly string[]): Id {
  const alternatives = [...new Set(globs.flatMap(alternativesOf))];
  if (alternatives.length === 0 || alternatives.includes('/**')) return pathId('/**');
  if (alternatives.length === 1) return pathId(alternatives[0]!);
  const members = alternatives.map((path) =>
    path.slice(1).replace(/\\.|[{,}]/gs, (text) => (text.length > 1 ? text : `\\${text}`)),
  );
  try {
    return pathId(`/{${members.join(',')}}`);
  } catch {
    // Together they are past the limits of one pattern.
    return pathId('/**');
  }
}

/** The glob as paths without braces; or its longest beginning that is a path pattern, and then `**`. */
function alternativesOf(glob: string): string[] {
  const segments = glob.split('/');
  for (let kept = segments.length; kept > 1; kept--) {
    const pattern = segments.slice(0, kept).join('/') + (kept < segments.length ? '/**' : '');
    if (ONLY_IN_GLOBS.test(pattern)) continue;
    try {
      return parsePath(pattern).map(formatPath);
    } catch {
      // It was cut inside braces, or is no path pattern for another reason. A shorter one may be.
    }
  }
  return ['/**'];
}
