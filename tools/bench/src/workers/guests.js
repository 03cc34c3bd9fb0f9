// The receiving ends of the rows between processes, each with a connection of its own.
import { Tally } from './instruments.js';
import { payloads } from './payloads.js';

const tally = new Tally();
let goal = 0;

export async function start(peer, payloadName, { guests, ...options }) {
  const { binary, check } = payloads[payloadName];
  const { join } = await import(`../peers/${peer}.js`);
  for (let i = 0; i < guests; i++) {
    let seq = 0;
    const receive = (value) => {
      check(value, seq++);
      tally.add();
      if (options.echo) end.send(value);
    };
    const end = await join({ ...options, binary, receive });
  }
}

/** Gives the time at which `deliveries` more have arrived. */
export function expect(deliveries) {
  goal += deliveries;
  return tally.reach(goal);
}
