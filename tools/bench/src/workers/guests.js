// The receiving ends of the rows between processes, each with a connection of its own.
import { Tally } from './instruments.js';
import { payloads } from './payloads.js';

export { cpuSeconds } from './instruments.js';

const { check } = payloads.reading;
const tally = new Tally();
let goal = 0;

export async function start(peer, { guests, ...options }) {
  const { join } = await import(`../peers/${peer}.js`);
  for (let i = 0; i < guests; i++) {
    let seq = 0;
    const receive = (value) => {
      check(value, seq++);
      tally.add();
      if (options.echo) end.send(value);
    };
    const end = await join({ ...options, receive });
  }
}

/** Gives the time at which `deliveries` more have arrived. */
export function expect(deliveries) {
  goal += deliveries;
  return tally.reach(goal);
}
