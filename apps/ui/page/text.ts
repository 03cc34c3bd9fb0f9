import { messageOf, printable } from '@chanmesh/router/base';
import { valueText } from './value-text.js';

const MAX_LENGTH = 500;

/** A peer's text, error or value as one short line, with control and direction characters spelt out. */
export function show(value: unknown, maxLength = MAX_LENGTH): string {
  const isText = typeof value === 'string' || value instanceof Error;
  return printable(shorten(isText ? messageOf(value) : valueText(value).text, maxLength));
}

/** Leaves out the middle, as texts that start alike mostly differ at the end. */
export function shorten(text: string, maxLength: number): string {
  if (text.length <= maxLength) return text;
  const tail = Math.floor(maxLength / 3);
  const start = text.slice(0, maxLength - tail).replace(/[\ud800-\udbff]$/, '');
  return `${start}…${text.slice(text.length - tail).replace(/^[\udc00-\udfff]/, '')}`;
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 2 });

/** Traffic that is rare still differs from none. */
export function showRate(perSecond: number): string {
  if (perSecond > 0 && perSecond < 0.1) return '<0.1';
  return compact.format(Math.round(perSecond * 10) / 10);
}

export function showCount(count: number): string {
  return Math.round(count).toLocaleString('en');
}

/** Such as "1 link" and "5,000 links". */
export function counted(count: number, noun: string): string {
  return `${showCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

const collator = new Intl.Collator('en', { numeric: true });

export function compareText(a: string, b: string): number {
  return collator.compare(a, b);
}
