import { Line } from './network.js';
import type { Random } from './random.js';

const JITTER = 0.1;

/** A line with a round trip of up to 40 ms; or, by the chance `slow`, of 200 to 800 ms. */
export function drawLine(random: Random, slow: number): Line {
  const roundTrip = random.pick<number>(random.chance(slow) ? [200, 400, 800, 800] : [0.2, 2, 10, 40]);
  return new Line(roundTrip / 2 / (1 + JITTER), JITTER);
}
