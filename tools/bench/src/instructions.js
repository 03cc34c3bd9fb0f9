// Counts the instructions that a message takes here and in another built checkout. It needs valgrind.
// A clock cannot show a few percent on a shared machine. Rows of under 1,000 instructions vary too much to compare.
import { execFile } from 'node:child_process';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

/** Each is run so many times and then twice as many. The difference leaves out starting and compiling. */
const TIMES = {
  publish: 3_000_000,
  'publish to 3': 1_000_000,
  trySend: 5_000_000,
  'send to a reader': 500_000,
  call: 150_000,
  'bursts through a hub': 200_000,
  'lone messages through a hub': 20_000,
  'a channel through a hub': 200_000,
  'calls through a hub': 20_000,
};

const [other, ...chosen] = process.argv.slice(2);
if (!other) throw new Error('Give the folder of another built checkout, and then any names of rows.');
const checkouts = [resolve(import.meta.dirname, '../../..'), resolve(other)];

async function instructions(checkout, name, times) {
  const { stderr } = await promisify(execFile)('valgrind', [
    ...['--tool=cachegrind', '--cache-sim=no', '--cachegrind-out-file=/dev/null'],
    ...[process.execPath, '--predictable', join(import.meta.dirname, 'workers/fixed-work.js')],
    ...[checkout, name, String(times)],
  ]);
  return Number(/I\s+refs:\s+([\d,]+)/.exec(stderr)[1].replaceAll(',', ''));
}

for (const name of chosen.length > 0 ? chosen : Object.keys(TIMES)) {
  const times = TIMES[name];
  const each = async (checkout) =>
    ((await instructions(checkout, name, 2 * times)) - (await instructions(checkout, name, times))) / times;
  const [here, there] = await Promise.all(checkouts.map(each));
  console.log(`${name}: ${here.toFixed(1)} here, ${there.toFixed(1)} there, ${(here / there).toFixed(3)}`);
}
