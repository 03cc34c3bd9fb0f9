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

const isGlobstar = (segment: PathSegment): boolean => segment.type === 'globstar';

export function matchesPath(segments: readonly PathSegment[], names: readonly string[]): boolean {
  return matchesWithRuns(segments, names, isGlobstar, matchesSegment);
}

/**
 * Matches `items` against `steps`, each of which stands for one item or for any run of them.
 * Only the latest run is ever retried, so the cost is at most steps times items.
 */
function matchesWithRuns<Step>(
  steps: readonly Step[],
  items: ArrayLike<string>,
  isRun: (step: Step) => boolean,
  matches: (step: Step, item: string) => boolean,
): boolean {
  let next = 0;
  let afterRun = -1;
  let runEnd = 0;
  for (let at = 0; at < items.length;) {
    const step = steps[next];
    if (step !== undefined && isRun(step)) {
      afterRun = ++next;
      runEnd = at;
    } else if (step !== undefined && matches(step, items[at]!)) {
      next++;
      at++;
    } else if (afterRun >= 0) {
      next = afterRun;
      at = ++runEnd;
    } else {
      return false;
    }
  }
  while (next < steps.length && isRun(steps[next]!)) next++;
  return next === steps.length;
}
