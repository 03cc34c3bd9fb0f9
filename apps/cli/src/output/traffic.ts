import type { Traffic, TrafficFigures, TrafficRow } from '@chanmesh/ui/extension';
import { asText } from './values.js';

export type Measure = 'messages' | 'bytes';

/** What `top` prints at one time. */
export interface Sample {
  readonly timestamp: number;
  readonly rows: readonly TrafficRow[];
  /** All that was counted and is in none of the rows. */
  readonly others: TrafficFigures;
  /** Messages that were not counted. */
  readonly dropped: number;
}

const HEADINGS = ['MSG/S', 'BYTES/S', 'MESSAGES', 'BYTES'];
/** Columns start this wide, so that they seldom move from one table to the next. */
const LEAST_WIDTH = 9;
const TOTALS = { messages: 'totalMessages', bytes: 'totalBytes' } as const;

/** The `most` busiest rows by `measure`. */
export function sampleOf(traffic: Traffic, measure: Measure, most: number, dropped: number): Sample {
  const now = performance.now();
  const total = TOTALS[measure];
  const rows = traffic.rows(now).sort((a, b) => b[measure] - a[measure] || b[total] - a[total]);
  const others = rows.splice(most).reduce(sum, traffic.outside(now));
  return { timestamp: Date.now(), rows: rows.map(rounded), others: rounded(others), dropped };
}

/** The id comes last, so that a long one moves no figure. */
export function trafficTable({ rows, others, dropped }: Sample): string[] {
  const table = [
    [...HEADINGS, 'KIND', 'ID'],
    ...rows.map((row) => [...figures(row), row.kinds.join(','), asText(row.pattern)]),
    ...(others.totalMessages > 0 ? [[...figures(others), '-', '(others)']] : []),
  ];
  const widths = table[0]!.map((_, at) => Math.max(LEAST_WIDTH, ...table.map((cells) => cells[at]!.length)));
  const pad = (text: string, at: number, cells: string[]): string => {
    if (at < HEADINGS.length) return text.padStart(widths[at]!);
    return at < cells.length - 1 ? text.padEnd(widths[at]!) : text;
  };
  return [
    ...table.map((cells) => cells.map(pad).join('  ')),
    ...(table.length === 1 ? ['No messages so far. A filter may hide some.'] : []),
    ...(dropped > 0 ? [`Messages that were missed, and are not counted above: ${dropped}.`] : []),
  ];
}

function figures({ messages, bytes, totalMessages, totalBytes }: TrafficFigures): string[] {
  return [messages.toFixed(1), bytes.toFixed(0), String(totalMessages), String(totalBytes)];
}

function sum(a: TrafficFigures, b: TrafficFigures): TrafficFigures {
  return {
    messages: a.messages + b.messages,
    bytes: a.bytes + b.bytes,
    totalMessages: a.totalMessages + b.totalMessages,
    totalBytes: a.totalBytes + b.totalBytes,
  };
}

function rounded<Figures extends TrafficFigures>(row: Figures): Figures {
  return { ...row, messages: Number(row.messages.toFixed(2)), bytes: Number(row.bytes.toFixed(2)) };
}
