import type { LinkReport, Rate, ReportedLink } from '@chanmesh/ui';
import { asJson, asText } from './values.js';

/** By the mesh names of the routers that made them. */
type Reports = ReadonlyMap<string, LinkReport>;

const WORDS = ['ROUTER', 'LINK', 'PEER', 'TRANSPORT', 'STATE', 'MOUNT'];
const FIGURES = ['OUT MSG/S', 'OUT BYTES/S', 'IN MSG/S', 'IN BYTES/S', 'BACKLOG'];
/** One long name must not push every row off the screen. */
const WIDEST_CELL = 40;

/** A line of JSON for each router. */
export function linkRecords(reports: Reports): string[] {
  return inOrder(reports).map(([router, report]) => {
    const links = linksIn(report);
    return asJson({ router, name: report.name, links, omitted: omittedFrom(report) });
  });
}

/** A row for each link. With `spaced`, an empty line sets the table apart from the next. */
export function linkTable(reports: Reports, spaced: boolean): string[] {
  const ordered = inOrder(reports);
  const rows = [
    [...WORDS, ...FIGURES],
    ...ordered.flatMap(([router, report]) => linksIn(report).map((link) => row(report.name ?? router, link))),
  ];
  const widths = rows[0]!.map((_, at) => rows.reduce((most, cells) => Math.max(most, cells[at]!.length), 0));
  const pad = (text: string, at: number): string =>
    at < WORDS.length ? text.padEnd(widths[at]!) : text.padStart(widths[at]!);
  const omissions = ordered
    .filter(([, report]) => omittedFrom(report) > 0)
    .map(([router, report]) => `${cell(report.name ?? router)} has ${omittedFrom(report)} more links.`);
  return [...rows.map((cells) => cells.map(pad).join('  ')), ...omissions, ...(spaced ? [''] : [])];
}

function row(router: string, link: ReportedLink): string[] {
  const { number, name, peer, transport, state, mount = '-', sent, received, backlog = '-' } = link;
  const rates = ({ messages, bytes }: Rate): number[] => [messages, Math.round(bytes)];
  const title = name === undefined ? number : `${number} ${name}`;
  const words = [router, title, peer.name ?? peer.router, transport, state, mount];
  return [...words, ...rates(sent), ...rates(received), backlog].map(cell);
}

function cell(value: string | number): string {
  const characters = [...asText(String(value).slice(0, 2 * WIDEST_CELL + 2))];
  if (characters.length > WIDEST_CELL) characters.splice(WIDEST_CELL - 1, Infinity, '…');
  return characters.join('');
}

function linksIn({ links, behind = [] }: LinkReport): ReportedLink[] {
  return [...links, ...behind];
}

function omittedFrom({ omitted, behind = [] }: LinkReport): number {
  return omitted - behind.length;
}

function inOrder(reports: Reports): [string, LinkReport][] {
  const title = ([router, { name = '' }]: [string, LinkReport]): string => `${name} ${router}`;
  return [...reports].sort((a, b) => title(a).localeCompare(title(b), 'en', { numeric: true }));
}
