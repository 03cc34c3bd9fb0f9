// The last table of a run beside a release: every comparison with it, turned so that above 1 is better.
import { twinOf } from '../harness/names.js';
import { formatNumber } from './cells.js';
import { align } from './terminal.js';

/** With fewer, two ranges lie apart too often by chance. */
const ENOUGH_ROUNDS = 3;

function comparisonsOf({ name, metrics, figures, verdicts, rounds }) {
  return verdicts
    .filter(({ subject, rival }) => rival === twinOf(subject))
    .map(({ subject, rival, metric, value }) => {
      const { label, lowerIsBetter } = metrics[metric];
      const [now, was] = [subject, rival].map((contender) => figures[contender][metric]);
      const ratio = lowerIsBetter ? 1 / value : value;
      const apart = now.min > was.max || now.max < was.min;
      const spread = apart ? `all ${ratio > 1 ? 'better' : 'worse'}` : 'overlap';
      return {
        ratio,
        cells: [name, subject, label, `${formatNumber(ratio)}×`, rounds < ENOUGH_ROUNDS ? 'too few' : spread],
      };
    });
}

export function formatBesideRelease(results, commit) {
  const comparisons = results.flatMap(comparisonsOf);
  if (comparisons.length === 0) return `\nNothing was measured beside ${commit}.`;
  const mean = Math.exp(
    comparisons.reduce((sum, { ratio }) => sum + Math.log(ratio), 0) / comparisons.length,
  );
  return [
    `\nThe current code beside ${commit}. Above 1× it is better, for times as for rates.`,
    ...align([['Row', 'Contender', 'Metric', 'Ratio', 'Rounds'], ...comparisons.map(({ cells }) => cells)]),
    `  Geometric mean: ${formatNumber(mean)}×.`,
  ].join('\n');
}
