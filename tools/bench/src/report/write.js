import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { rows as allRows } from '../rows/index.js';
import { figureCells, verdictCells } from './cells.js';
import { drawChart } from './chart.js';
import { describePeers } from './machine.js';

const RESULTS = 'tools/bench/results.json';
const CHART = 'docs/images/performance.svg';
const CHART_LINK = '![Bar charts of the tables on this page](../images/performance.svg)';
const PAGES = { performance: 'docs/reference/performance.md', scaling: 'docs/guides/scaling.md' };
const MARKED = /<!-- bench:([\w-]+) -->[\s\S]*?<!-- \/bench:\1 -->/g;

function markdownTable([heading, ...lines]) {
  return [heading, heading.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function describeRow(row) {
  return [row.note, markdownTable(figureCells(row)), markdownTable(verdictCells(row))].join('\n\n');
}

/** What goes between the markers of a page, by the markers' name. */
function blocksOf(page, { machine, peers, rows }) {
  const onPage = rows.filter((row) => row.page === page);
  const dates = [...new Set(onPage.map(({ date }) => date))].sort().join(', ');
  return new Map([
    [
      'hardware',
      dates ? `Measured on ${dates} with ${machine}.\n\nVersions: ${peers}.` : 'Not measured yet.',
    ],
    ...(onPage.some(({ charted }) => charted) ? [['chart', CHART_LINK]] : []),
    ...onPage.map((row) => [row.name, describeRow(row)]),
  ]);
}

function fillMarkers(text, blocks, path) {
  const unplaced = new Set(blocks.keys());
  const filled = text.replace(MARKED, (_, name) => {
    unplaced.delete(name);
    return `<!-- bench:${name} -->\n\n${blocks.get(name) ?? 'Not measured yet.'}\n\n<!-- /bench:${name} -->`;
  });
  for (const name of unplaced)
    console.warn(`${path} lacks <!-- bench:${name} --> and <!-- /bench:${name} -->.`);
  return filled;
}

/** Rows that were not run keep their saved figures, provided that those come from the same machine. */
function mergeWithSaved(path, machine, fresh) {
  const saved = existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined;
  const known = [...fresh, ...(saved?.machine === machine ? saved.rows : [])];
  const rows = allRows.flatMap(({ name }) => known.find((row) => row.name === name) ?? []);
  return { machine, peers: describePeers(), rows };
}

async function writeFormatted(filepath, text) {
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
}

/** Saves the results under `root`, and regenerates the tables and the chart from them. */
export async function writeReport(root, machine, rows) {
  const results = mergeWithSaved(join(root, RESULTS), machine, rows);
  await writeFormatted(join(root, RESULTS), JSON.stringify(results));
  for (const [page, file] of Object.entries(PAGES)) {
    const path = join(root, file);
    await writeFormatted(path, fillMarkers(readFileSync(path, 'utf8'), blocksOf(page, results), path));
  }
  mkdirSync(dirname(join(root, CHART)), { recursive: true });
  writeFileSync(join(root, CHART), drawChart(results.rows.filter(({ charted }) => charted)));
  console.log(`Wrote ${RESULTS}, ${CHART} and the tables in docs/.`);
}
