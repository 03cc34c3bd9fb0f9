import { formatNumber } from './cells.js';

const COLUMNS = 2;
const MARGIN = 20;
const PANEL_WIDTH = 420;
const NAME_WIDTH = 145;
const BAR_WIDTH = 200;
const HEADING_HEIGHT = 44;
const LINE_HEIGHT = 20;
const GAP = 18;

// The chart paints its own background, so it is legible even where the page's theme differs from the system's.
const STYLE = `
text { font: 12px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 14px; font-weight: 600 }
.unit { fill: #59636e }
.page { fill: #ffffff }
.ours { fill: #0969da }
.peer { fill: #9aa4af }
.yardstick { fill: none; stroke: #9aa4af }
.range { stroke: #1f2328 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .unit { fill: #9ea7b1 }
  .page { fill: #0d1117 }
  .ours { fill: #4493f8 }
  .peer { fill: #656c76 }
  .range { stroke: #e6edf3 }
}`;

const escape = (text) => text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
const heightOf = ({ figures }) => HEADING_HEIGHT + LINE_HEIGHT * Object.keys(figures).length + GAP;

function kindOf(name) {
  if (name.startsWith('chanmesh')) return 'ours';
  return name.startsWith('bare-') ? 'yardstick' : 'peer';
}

function drawPanel({ title, call, metrics, figures }) {
  const [[metric, { label, lowerIsBetter }]] = Object.entries(metrics);
  const bars = Object.entries(figures)
    .map(([name, ofContender]) => ({ name, ...ofContender[metric] }))
    .sort((a, b) => (lowerIsBetter ? a.median - b.median : b.median - a.median));
  const largest = Math.max(...bars.map(({ max }) => max));
  const lengthOf = (value) => Math.max(1, Math.round((BAR_WIDTH * value) / largest));
  const drawBar = ({ name, median, min, max }, place) =>
    [
      `<g transform="translate(${NAME_WIDTH} ${HEADING_HEIGHT + place * LINE_HEIGHT})">`,
      `<text x="-8" y="11" text-anchor="end">${escape(name)}</text>`,
      `<rect class="${kindOf(name)}" width="${lengthOf(median)}" height="14"/>`,
      `<path class="range" d="M${lengthOf(min)} 7H${lengthOf(max)}"/>`,
      `<text x="${lengthOf(max) + 6}" y="11">${formatNumber(median)}</text></g>`,
    ].join('');
  return [
    `<text class="title" y="14">${escape(title)}</text>`,
    `<text class="unit" y="32">${escape(label)}; ${lowerIsBetter ? 'lower' : 'higher'} is better; by ${escape(call.split('`')[1])}</text>`,
    ...bars.map(drawBar),
  ].join('\n');
}

/** One panel of bars for each row, on a linear scale from zero. */
export function drawChart(rows) {
  const panels = [];
  let top = MARGIN;
  for (let first = 0; first < rows.length; first += COLUMNS) {
    const abreast = rows.slice(first, first + COLUMNS);
    abreast.forEach((row, column) => {
      panels.push(
        `<g transform="translate(${MARGIN + column * PANEL_WIDTH} ${top})">\n${drawPanel(row)}\n</g>`,
      );
    });
    top += Math.max(...abreast.map(heightOf));
  }
  const width = 2 * MARGIN + COLUMNS * PANEL_WIDTH;
  const height = top + 10 + MARGIN;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>chanmesh beside its peers</title>
<style>${STYLE}
</style>
<rect class="page" width="${width}" height="${height}" rx="8"/>
${panels.join('\n')}
<text class="unit" x="${MARGIN}" y="${top + 10}">Bars are medians, and lines span all rounds. A hollow bar is a bare loop or socket: a yardstick, not a library.</text>
</svg>
`;
}
