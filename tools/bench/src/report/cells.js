// The text of a row's tables, as arrays of cells with the heading first.

/** Three significant digits, but every digit of a whole part. */
export function formatNumber(value) {
  const precision = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString('en-US', precision);
}

function formatFigure({ median, min, max }) {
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

export function verdictCells({ metrics, verdicts }) {
  const cellsOf = ({ subject, metric, rival, rivals, value, atLeast, atMost, met }) => {
    const times = rival ? '×' : '';
    const against = rival ? ` ÷ ${rival}${rivals > 1 ? ` (best of ${rivals})` : ''}` : '';
    const bound = `${atLeast === undefined ? '≤' : '≥'} ${formatNumber(atLeast ?? atMost ?? 0)}${times}`;
    return [
      `${subject}${against}, ${metrics[metric].label}`,
      formatNumber(value) + times,
      ...(met === undefined ? ['', ''] : [bound, met ? 'met' : 'missed']),
    ];
  };
  return [['Comparison', 'Result', 'Target', 'Verdict'], ...verdicts.map(cellsOf)];
}
