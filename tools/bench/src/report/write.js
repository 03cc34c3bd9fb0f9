import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { rows as allRows } from '../rows/index.js';
import { figureCells, formatFigure, ratioCells } from './cells.js';
import { drawChart } from './chart.js';
import { headlineCells, headlineMachines } from './headlines.js';
import { describePeers } from './machine.js';

const RESULTS = 'tools/bench/results.json';
const CHART = 'docs/images/performance.svg';
const CHART_LINK = '![Bar charts of six tables on this page](../images/performance.svg)';
const README = 'README.md';
/** Each shows the rows for which it has markers. No other rows are saved. */
const PAGES = ['docs/reference/performance.md', 'docs/guides/scaling.md'];
const CHARTED = ['steady', 'entities', 'room-300', 'small', 'round-trip', 'binary-64k'];
const MARKED = /<!-- bench:([\w-]+) -->[\s\S]*?<!-- \/bench:\1 -->/g;

function markdownTable([heading, ...lines]) {
  return [heading, heading.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function describeRow(row) {
  const tables = [figureCells(row), ratioCells(row)].filter((cells) => cells.length > 1);
  const method = `chanmesh is measured with ${row.call}. ${row.note} Probe: ${formatFigure(row.probe)} ms.`;
  return [method, ...tables.map(markdownTable)].join('\n\n');
}

/** Rows may come from several runs. Those of the commonest set-up are not listed by name. */
function describeSetUps(rows) {
  const bySetUp = new Map();
  for (const row of rows) {
    const setUp = `with ${row.machine}.\n\nVersions: ${row.peers}.`;
    bySetUp.set(setUp, [...(bySetUp.get(setUp) ?? []), row]);
  }
  const describe = ([setUp, group], place) => {
    const lead = place === 0 ? 'Measured' : `${group.map(({ title }) => `_${title}_`).join('; ')}: measured`;
    return `${lead} on ${[...new Set(group.map(({ date }) => date))].sort().join(', ')} ${setUp}`;
  };
  return [...bySetUp]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(describe)
    .join('\n\n');
}

function rowsOn(text, rows) {
  const marked = new Set(Array.from(text.matchAll(MARKED), ([, name]) => name));
  return rows.filter(({ name }) => marked.has(name));
}

/** What goes between the markers of a page with these rows, by the markers' name. */
function blocksOf(rows) {
  return new Map([
    ['hardware', describeSetUps(rows)],
    ['chart', CHART_LINK],
    ...rows.map((row) => [row.name, describeRow(row)]),
  ]);
}

function describeHeadlines(rows) {
  return `${markdownTable(headlineCells(rows))}\n\nMeasured with ${headlineMachines(rows).join(', and with ')}.`;
}

function fillMarkers(text, blocks) {
  return text.replace(
    MARKED,
    (_, name) =>
      `<!-- bench:${name} -->\n\n${blocks.get(name) || 'Not measured yet.'}\n\n<!-- /bench:${name} -->`,
  );
}

/** What is kept of a result: what was measured, and on what. Targets are for whoever runs the benchmark. */
function toSave(result, machine, peers) {
  const { name, title, call, note, metrics, rounds, figures, probe, date, seconds } = result;
  const ratios = result.verdicts
    .filter(({ rival }) => rival !== undefined)
    .map(({ subject, metric, rival, rivals, value }) => ({ subject, metric, rival, rivals, value }));
  const described = { name, title, call, note, metrics };
  return { ...described, rounds, figures, ratios, probe, date, seconds, machine, peers };
}

function readSaved(root) {
  const path = join(root, RESULTS);
  return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')).rows : [];
}

/** The shortest of the probe's median times in the rows that were saved on `machine`, or else Infinity. */
export function bestSavedProbe(root, machine) {
  return Math.min(...readSaved(root).flatMap((row) => (row.machine === machine ? row.probe.median : [])));
}

/** Rows that were not run keep their saved figures. */
function mergeWithSaved(root, machine, results) {
  const peers = describePeers();
  const known = [...results.map((result) => toSave(result, machine, peers)), ...readSaved(root)];
  return allRows.flatMap(({ name }) => known.find((row) => row.name === name) ?? []);
}

async function writeFormatted(filepath, text) {
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
}

/** Saves the results under `root`, and regenerates the tables and the chart from them. */
export async function writeReport(root, machine, results) {
  const read = (file) => readFileSync(join(root, file), 'utf8');
  const fill = (file, blocks) => writeFormatted(join(root, file), fillMarkers(read(file), blocks));
  const rows = rowsOn(PAGES.map(read).join(), mergeWithSaved(root, machine, results));
  await writeFormatted(join(root, RESULTS), JSON.stringify({ rows }));
  for (const page of PAGES) await fill(page, blocksOf(rowsOn(read(page), rows)));
  await fill(README, new Map([['headlines', describeHeadlines(rows)]]));
  mkdirSync(dirname(join(root, CHART)), { recursive: true });
  writeFileSync(join(root, CHART), drawChart(rows.filter(({ name }) => CHARTED.includes(name))));
  console.log(`Wrote ${RESULTS}, ${CHART} and the tables in ${README} and docs/.`);
}
