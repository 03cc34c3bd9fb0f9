// Either end of a flood of binary messages.
import { randomBytes } from 'node:crypto';
import { expectEqual, now, Tally } from './instruments.js';

export { cpuSeconds } from './instruments.js';

const MIB = 2 ** 20;
/** Blocks are made once and never changed, because a contender may hold one by reference. */
const MOST_BLOCKS = 251;
const MOST_BYTES = 16 * MIB;

const countOf = (size) => Math.min(MOST_BLOCKS, MOST_BYTES / size);

/** What one object of the ballast takes of the heap. */
const OBJECT_BYTES = 104;
const ballast = [];

/** Keeps so many MiB of small objects alive, as an application would. */
export function fillHeap(mebibytes) {
  const length = Math.floor((mebibytes * MIB) / OBJECT_BYTES);
  ballast.push(Array.from({ length }, (_, n) => ({ n, name: `item ${n}`, share: n + 0.5 })));
}

/**
 * Has glibc keep freed buffers for the next, as `tuneForLargeMessages` does. Without it, a contender's rate depends on
 * where its allocations happen to lie, and can be a quarter of its best.
 */
export function raiseMallocThresholds() {
  Buffer.allocUnsafeSlow(31 * MIB);
}

export async function tune() {
  (await import('@chanmesh/node')).tuneForLargeMessages();
}

let end;
let blocks;
let sent = 0;

/** Each end listens, and gives its URL, unless it is given one to dial. */
async function open(peer, { dial, ...options }, receive) {
  const { host, join } = await import(`../peers/${peer}.js`);
  end = await (dial
    ? join({ url: dial, binary: true, receive })
    : host({ ...options, binary: true, receive }));
  return end.url;
}

export function startSender(peer, size, options) {
  blocks = Array.from({ length: countOf(size) }, (_, mark) =>
    randomBytes(size)
      .fill(mark, 0, 1)
      .fill(mark, size - 1),
  );
  return open(peer, options, () => undefined);
}

export async function ready() {
  await end.ready?.(1);
}

/** Sends as fast as the contender allows, and gives the time at which it began. */
export async function flood(count) {
  const began = now();
  for (const last = sent + count; sent < last; sent++) {
    const room = end.send(blocks[sent % blocks.length]);
    if (room) await room;
  }
  return began;
}

const tally = new Tally();
let goal = 0;

export function startReceiver(peer, size, options) {
  const receive = (bytes) => {
    const mark = tally.count % countOf(size);
    expectEqual('The length of a block', bytes.length, size);
    expectEqual('The start of a block', bytes[0], mark);
    expectEqual('The end of a block', bytes[size - 1], mark);
    tally.add();
  };
  return open(peer, options, receive);
}

/** Gives the time at which `count` more have arrived. */
export const expect = (count) => tally.reach((goal += count));
