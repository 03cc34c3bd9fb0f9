import type { PathSegment } from './path-syntax.js';

/** Whether `name` is `parts` with anything between them. The first place a part fits is never wrong. */
export function matchesGlob(parts: readonly string[], name: string): boolean {
  const head = parts[0]!;
  const tail = parts[parts.length - 1]!;
  if (!name.startsWith(head) || !name.endsWith(tail)) return false;
  let at = head.length;
  for (let i = 1; i < parts.length - 1; i++) {
    const found = name.indexOf(parts[i]!, at);
    if (found < 0) return false;
    at = found + parts[i]!.length;
  }
  return at <= name.length - tail.length;
}

/** Whether `segment` can stand for the one unescaped segment `name`. */
export function matchesSegment(segment: PathSegment, name: string): boolean {
  if (segment.type === 'literal') return segment.text === name;
  return segment.type !== 'glob' || matchesGlob(segment.parts, name);
}

/** Only the latest `**` is ever retried, so the cost is at most segments times names. */
export function matchesPath(segments: readonly PathSegment[], names: readonly string[]): boolean {
  let next = 0;
  let afterGlobstar = -1;
  let swallowedTo = 0;
  for (let at = 0; at < names.length;) {
    const segment = segments[next];
    if (segment?.type === 'globstar') {
      afterGlobstar = ++next;
      swallowedTo = at;
    } else if (segment && matchesSegment(segment, names[at]!)) {
      next++;
      at++;
    } else if (afterGlobstar >= 0) {
      next = afterGlobstar;
      at = ++swallowedTo;
    } else {
      return false;
    }
  }
  if (segments[next]?.type === 'globstar') next++;
  return next === segments.length;
}
