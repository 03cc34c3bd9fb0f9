// The text of a row's tables, as arrays of cells with the heading first.

/** Three significant digits, but every digit of a whole part. */
export function formatNumber(value) {
  const precision = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString('en-US', precision);
}

export function formatFigure({ median, min, max }) {
  const [middle, low, high] = [median, min, max].map(formatNumber);
  return low === high ? middle : `${middle} (${low}–${high})`;
}

export function figureCells({ metrics, figures }) {
  return [
    ['Contender', ...Object.values(metrics).map(({ label }) => label)],
    ...Object.entries(figures).map(([name, ofContender]) => [
      name,
      ...Object.keys(metrics).map((metric) => formatFigure(ofContender[metric])),
    ]),
  ];
}

function comparisonOf({ subject, metric, rival, rivals, value }, metrics) {
  const against = rival ? ` ÷ ${rival}${rivals > 1 ? ` (best of ${rivals})` : ''}` : '';
  return [`${subject}${against}, ${metrics[metric].label}`, formatNumber(value) + (rival ? '×' : '')];
}

/** For the docs, which say what is. */
export function ratioCells({ metrics, ratios }) {
  return [['Comparison', 'Ratio'], ...ratios.map((ratio) => comparisonOf(ratio, metrics))];
}

/** For the terminal. */
export function verdictCells({ metrics, verdicts }) {
  const cellsOf = (verdict) => {
    const { rival, atLeast, atMost, met } = verdict;
    const bound = `${atLeast === undefined ? '≤' : '≥'} ${formatNumber(atLeast ?? atMost ?? 0)}${rival ? '×' : ''}`;
    return [
      ...comparisonOf(verdict, metrics),
      ...(met === undefined ? ['', ''] : [bound, met ? 'met' : 'missed']),
    ];
  };
  return [['Comparison', 'Result', 'Target', 'Verdict'], ...verdicts.map(cellsOf)];
}
