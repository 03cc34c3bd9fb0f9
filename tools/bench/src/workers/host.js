// The sending end of the rows between processes.
import { quantile } from '../harness/statistics.js';
import { now } from './instruments.js';
import { payloads } from './payloads.js';

export { cpuSeconds } from './instruments.js';

const { make, check } = payloads.reading;
let end;
let onEcho;
let sent = 0;

export async function start(peer, options) {
  const { host } = await import(`../peers/${peer}.js`);
  end = await host({ ...options, receive: (value) => void onEcho(value) });
  return end.url;
}

export async function ready(guests) {
  await end.ready?.(guests);
}

/** Sends as fast as the contender allows, and gives the time at which it began. */
export async function flood(count) {
  const { send } = end;
  const first = sent;
  sent += count;
  const began = now();
  for (let seq = first; seq < first + count; seq++) {
    const room = send(make(seq));
    if (room) await room;
  }
  return began;
}

/** Sends each message once the one before it has come back. */
export async function ping(count) {
  const micros = new Float64Array(count);
  const began = now();
  for (let i = 0; i < count; i++) {
    const echo = new Promise((resolve) => (onEcho = resolve));
    const left = performance.now();
    end.send(make(sent));
    const value = await echo;
    micros[i] = (performance.now() - left) * 1000;
    check(value, sent++);
  }
  return { seconds: now() - began, median: quantile(micros, 0.5), p99: quantile(micros, 0.99) };
}
