// Where the nodes go: in columns on a wide screen, and in rows on a narrow one. Text keeps its size either way.
import { NODE_HEIGHT } from './graph-style.js';

const NARROW = 520;
const MARGIN = 6;
/** From the middle of a node to that of the next in its column. */
const PITCH = { least: 32, usual: 36, most: 110 };
/** Between two columns, where the labels of edges go. */
const GAP = { least: 96, most: 260 };
const ROW_GAP = { least: 36, most: 80 };
const WIDEST_NODE = 190;
const USUAL_NODE = 104;
const NARROWEST_NODE = 64;

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Placement {
  readonly flow: 'across' | 'down';
  /** How many nodes fit in a layer. */
  readonly room: number;
  /** How wide a node may be, given the widths that all would like. */
  widestNode(widths: readonly (readonly number[])[], layer: number): number;
  /** Takes the widths of the nodes by layer, and gives their middles. */
  place(widths: readonly (readonly number[])[]): Point[][];
}

export function placementFor(size: Size): Placement {
  return size.width < NARROW ? inRows(size) : inColumns(size);
}

function inColumns({ width, height }: Size): Placement {
  const [usableWidth, usableHeight] = [width - 2 * MARGIN, height - 2 * MARGIN - NODE_HEIGHT];
  return {
    flow: 'across',
    room: Math.max(3, Math.floor(usableHeight / PITCH.usual) + 1),
    widestNode(layers) {
      const columns = layers.map((widths) => Math.max(...widths));
      return limitToFit(columns, usableWidth - GAP.least * (layers.length - 1), USUAL_NODE);
    },
    place(layers) {
      const columns = layers.map((widths) => Math.max(...widths));
      const gap = clamp((usableWidth - total(columns)) / Math.max(1, layers.length - 1), GAP);
      return layers.map((widths, layer) => {
        const left = total(columns.slice(0, layer)) + gap * layer;
        const pitch = clamp(usableHeight / Math.max(1, widths.length - 1), PITCH);
        return widths.map((own, at) => ({ x: left + own / 2, y: pitch * (at - (widths.length - 1) / 2) }));
      });
    },
  };
}

function inRows({ width, height }: Size): Placement {
  return {
    flow: 'down',
    room: Math.max(3, Math.floor(width / (USUAL_NODE + MARGIN))),
    widestNode: (layers, layer) =>
      limitToFit(layers[layer]!, width - MARGIN * layers[layer]!.length, NARROWEST_NODE),
    place(layers) {
      const spare = height - 2 * MARGIN - NODE_HEIGHT * layers.length;
      const pitch = NODE_HEIGHT + clamp(spare / Math.max(1, layers.length - 1), ROW_GAP);
      return layers.map((widths, layer) => {
        const gap = Math.max(MARGIN, (width - total(widths)) / widths.length);
        const left = -(total(widths) + gap * (widths.length - 1)) / 2;
        return widths.map((own, at) => ({
          x: left + total(widths.slice(0, at)) + gap * at + own / 2,
          y: pitch * layer,
        }));
      });
    },
  };
}

/** The width to which the widest must be cut for all to fit in `room`, but no less than `least`. */
function limitToFit(widths: readonly number[], room: number, least: number): number {
  let limit = WIDEST_NODE;
  while (limit > least && total(widths.map((width) => Math.min(width, limit))) > room) limit--;
  return limit;
}

function clamp(value: number, { least, most }: { least: number; most: number }): number {
  return Math.max(least, Math.min(most, value));
}

function total(amounts: readonly number[]): number {
  return amounts.reduce((sum, amount) => sum + amount, 0);
}
