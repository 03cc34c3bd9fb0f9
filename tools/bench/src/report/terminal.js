import { figureCells, formatFigure, verdictCells } from './cells.js';

export function align(table) {
  if (table.length === 1) return [];
  const widths = table[0].map((_, column) => Math.max(...table.map((cells) => cells[column].length)));
  const line = (cells) => cells.map((cell, column) => cell.padEnd(widths[column])).join('   ');
  return [table.map((cells) => `  ${line(cells)}`.trimEnd()).join('\n')];
}

export function formatRow(result) {
  const { name, title, call, rounds, seconds, probe, waited, failures } = result;
  return [
    `\n${name}: ${title}, by ${call} [median (range) of ${rounds}, ${seconds} s]`,
    `  Probe: ${formatFigure(probe)} ms. Waited ${waited} s for full speed.`,
    ...align(figureCells(result)),
    ...align(verdictCells(result)),
    ...failures.map(({ name, error }) => `  FAILED ${name}: ${error.trim().replaceAll('\n', '\n    ')}`),
  ].join('\n');
}

export function formatSummary(results, { quick }) {
  const judged = results.flatMap(({ verdicts }) => verdicts).filter(({ met }) => met !== undefined);
  const list = (lead, test) => {
    const names = results.filter(test).map(({ name }) => name);
    return names.length > 0 ? ` ${lead}: ${names.join(', ')}.` : '';
  };
  return [
    `\n${judged.filter(({ met }) => met).length} of ${judged.length} targets met.`,
    list('Missed in', ({ verdicts }) => verdicts.some(({ met }) => met === false)),
    list('Failed to run', ({ failures }) => failures.length > 0),
    quick ? ' This was a quick run: do not quote its figures.' : '',
  ].join('');
}
