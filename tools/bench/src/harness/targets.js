/**
 * @typedef {object} Target With neither bound, it is a comparison that is only reported.
 * @property {string} subject A contender.
 * @property {string} [metric] Default: the row's first.
 * @property {string[]} [versus] Makes the value a ratio of medians, to the best of these contenders.
 * @property {number} [atLeast]
 * @property {number} [atMost]
 */

/** Gives nothing unless every contender that the target names was measured. */
export function judge(target, metrics, figures) {
  const { subject, metric = Object.keys(metrics)[0], versus = [], atLeast, atMost } = target;
  if (![subject, ...versus].every((name) => name in figures)) return undefined;
  const medianOf = (name) => figures[name][metric].median;
  const direction = metrics[metric].lowerIsBetter ? 1 : -1;
  const [rival] = versus.toSorted((a, b) => direction * (medianOf(a) - medianOf(b)));
  const value = rival === undefined ? medianOf(subject) : medianOf(subject) / medianOf(rival);
  const bounded = atLeast !== undefined || atMost !== undefined;
  const met = bounded ? value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity) : undefined;
  return { subject, metric, rival, rivals: versus.length, value, atLeast, atMost, met };
}
