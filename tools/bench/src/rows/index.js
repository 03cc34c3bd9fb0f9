import { burstRows } from './bursts.js';
import { busRows } from './bus.js';
import { callRows } from './calls.js';
import { inProcessRows } from './in-process.js';
import { jobRows } from './jobs.js';
import { largeRows } from './large.js';
import { bridge, linkRows } from './links.js';
import { bridgeCost, busClients, restart, scaleRows } from './scale.js';
import { stateRows } from './state.js';
import { steady } from './steady.js';

/** @type {import('../harness/measure.js').Row[]} */
export const rows = [
  steady,
  ...busRows,
  ...burstRows,
  busClients,
  restart,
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
