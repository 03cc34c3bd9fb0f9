import { busRows } from './bus.js';
import { callRows } from './calls.js';
import { inProcessRows } from './in-process.js';
import { jobRows } from './jobs.js';
import { largeRows } from './large.js';
import { bridge, linkRows } from './links.js';
import { bridgeCost, busClients, scaleRows } from './scale.js';
import { stateRows } from './state.js';

/** @type {import('../harness/measure.js').Row[]} */
export const rows = [
  ...busRows,
  busClients,
  ...linkRows,
  ...largeRows,
  ...callRows,
  ...jobRows,
  ...stateRows,
  ...inProcessRows,
  ...scaleRows,
  bridge,
  bridgeCost,
];
