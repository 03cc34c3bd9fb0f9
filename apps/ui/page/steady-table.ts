import { walkByArrowKeys } from './arrow-keys.js';
import { button, element, setChildren, setText } from './dom.js';
import { compareText } from './text.js';

/** How many rows are drawn. As many again may be added while the order is held. */
export const MAX_ROWS = 100;

export interface Column<Row> {
  readonly title: string;
  readonly className: string;
  readonly largestFirst: boolean;
  readonly sortKey: (row: Row) => number | string;
}

/** Fills a row's cells once, and returns what keeps them up to date. */
export type RowPainter<Row> = (tr: HTMLTableRowElement, cells: HTMLTableCellElement[]) => (row: Row) => void;

interface Drawn<Row> {
  readonly tr: HTMLTableRowElement;
  readonly paint: (row: Row) => void;
}

/**
 * A sortable table whose rows keep their elements. While the pointer or the keyboard is in it,
 * they also keep their places, so that a click lands on what it was aimed at.
 */
export class SteadyTable<Row extends { readonly key: string }> {
  private rows: readonly Row[] = [];
  private drawn = new Map<string, Drawn<Row>>();
  private sorting: { readonly column: Column<Row>; readonly reversed: boolean };
  private isPointedAt = false;
  private readonly headers: HTMLElement[];
  private readonly markTabStop: () => void;

  /** The first column breaks ties. */
  constructor(
    private readonly body: HTMLElement,
    private readonly columns: readonly Column<Row>[],
    sortedBy: Column<Row>,
    private readonly painter: RowPainter<Row>,
  ) {
    this.sorting = { column: sortedBy, reversed: false };
    this.headers = columns.map((column) => {
      const sort = (): void => this.sortBy(column, this.sorting.column === column && !this.sorting.reversed);
      return Object.assign(element('th', column.className, button(column.title, sort)), { scope: 'col' });
    });
    body.before(element('thead', '', element('tr', '', ...this.headers)));
    this.markTabStop = walkByArrowKeys(body, 'first');
    body.addEventListener('pointerenter', () => (this.isPointedAt = true));
    body.addEventListener('pointerleave', () => (this.isPointedAt = false));
  }

  /** Shows the first rows in the chosen order. With `'anew'`, even a held order gives way. */
  show(rows: readonly Row[], order: 'steady' | 'anew' = 'steady'): void {
    this.rows = rows;
    const isHeld =
      order === 'steady' && (this.isPointedAt || this.body.querySelector(':focus-visible') !== null);
    const byKey = new Map(rows.map((row) => [row.key, row]));
    const kept = [...this.drawn].filter(([, { tr }]) => isHeld || tr.contains(document.activeElement));
    const first = this.sorted()
      .slice(0, MAX_ROWS)
      .map(({ key }) => key);
    const keptKeys = kept.map(([key]) => key);
    const keys = [...new Set(isHeld ? [...keptKeys, ...first] : [...first, ...keptKeys])].slice(
      0,
      2 * MAX_ROWS,
    );

    this.drawn = new Map(keys.map((key) => [key, this.drawn.get(key) ?? this.newRow()]));
    for (const [key, { tr, paint }] of this.drawn) {
      const row = byKey.get(key);
      if (row) paint(row);
      else this.strikeOut(tr);
    }
    setChildren(
      this.body,
      Array.from(this.drawn.values(), ({ tr }) => tr),
    );
    this.markTabStop();
    this.markSorting();
  }

  sortBy(column: Column<Row>, reversed = false): void {
    this.sorting = { column, reversed };
    this.show(this.rows, 'anew');
    this.body.closest('.scroll')?.scrollTo(0, 0);
  }

  private sorted(): Row[] {
    const { column, reversed } = this.sorting;
    const keyed = this.rows.map((row) => ({
      row,
      by: column.sortKey(row),
      tie: this.columns[0]!.sortKey(row),
    }));
    keyed.sort(
      (a, b) => (column.largestFirst !== reversed ? -1 : 1) * compare(a.by, b.by) || compare(a.tie, b.tie),
    );
    return keyed.map(({ row }) => row);
  }

  private newRow(): Drawn<Row> {
    const cells = this.columns.map(({ className }) => element('td', className));
    const tr = element('tr', '', ...cells);
    return { tr, paint: this.painter(tr, cells) };
  }

  /** For a row that is only keeping its place. */
  private strikeOut(tr: HTMLTableRowElement): void {
    tr.className = 'left';
    for (const cell of tr.querySelectorAll<HTMLElement>('.figure')) setText(cell, '');
  }

  private markSorting(): void {
    const { column, reversed } = this.sorting;
    const isDescending = column.largestFirst !== reversed;
    this.headers.forEach((header, index) => {
      header.ariaSort = this.columns[index] !== column ? null : isDescending ? 'descending' : 'ascending';
    });
  }
}

function compare(a: number | string, b: number | string): number {
  return typeof a === 'number' && typeof b === 'number' ? a - b : compareText(String(a), String(b));
}
