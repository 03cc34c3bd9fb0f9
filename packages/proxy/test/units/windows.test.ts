import { cbor } from '@chanmesh/link';
import { systemClock } from '@chanmesh/router/base';
import { CreditPool, type PoolMember } from '../../src/credit/credit-pool.js';
import { FloodGuard } from '../../src/credit/flood-guard.js';
import { ReceiveWindow } from '../../src/credit/receive-window.js';
import { ReplayLog } from '../../src/credit/replay-log.js';
import { SendWindow } from '../../src/credit/send-window.js';
import { WideWindows } from '../../src/credit/wide-windows.js';
import { MAX_WINDOW } from '../../src/credit/windows.js';
import { BatchBuilder } from '../../src/wire/batch-builder.js';

const FORMAT = { codec: cbor, messageSize: 2 ** 20, nesting: 8 };

/** A log with one sealed batch for each list of values. */
function logOf(...batches: unknown[][]) {
  const log = new ReplayLog(() => new BatchBuilder([FORMAT]));
  for (const values of batches) {
    for (const value of values) log.append(value);
    log.seal();
  }
  return log;
}

function takeAll(window: SendWindow) {
  const values = [];
  for (let batch; (batch = window.take(Infinity));) values.push(...batch.decode(FORMAT));
  return values;
}

const credit = (received: number, limit: number) => ({ received, consumed: received, limit, bytes: 1000 });

describe('a replay log', () => {
  test('reads up to the end of a batch, and drops whole batches only', () => {
    const log = logOf([0, 1, 2], [3, 4]);
    expect(log.read(1, 5).decode(FORMAT)).toEqual([1, 2]);
    log.trim(4);
    expect([log.start, log.offsetOf(2)]).toEqual([3, -Infinity]);
  });
});

describe('a send window', () => {
  test('sends what the credit covers, and the same again after a rewind', () => {
    const window = new SendWindow(logOf([0, 1, 2], [3, 4]), 0, 2, 1000);
    expect(takeAll(window)).toEqual([0, 1]);
    window.onCredit(credit(1, 4));
    expect(takeAll(window)).toEqual([2, 3]);
    window.rewind();
    expect(takeAll(window)).toEqual([1, 2, 3]);
  });

  test('lets one batch overshoot the bytes', () => {
    const window = new SendWindow(logOf(['x'.repeat(100)], ['y']), 0, 2, 10);
    expect(takeAll(window)).toHaveLength(1);
  });

  test('credit never goes back, nor past what was written', () => {
    const window = new SendWindow(logOf([0, 1]), 0, 5, 1000);
    window.onCredit(credit(99, 2 ** 40));
    window.onCredit(credit(0, 0));
    expect([window.received, window.consumed, window.limit]).toEqual([2, 2, 2 + 2 * MAX_WINDOW]);
  });

  test('asks once for each lack of credit', () => {
    const window = new SendWindow(logOf([0, 1, 2]), 0, 1, 1000);
    expect([window.takeRequest(), window.takeRequest()]).toEqual([true, false]);
    window.onCredit(credit(0, 2));
    expect(window.takeRequest()).toBe(true);
    window.onCredit(credit(0, 9));
    expect(window.takeRequest()).toBe(false);
  });

  test('skips what was dropped only when all before it is consumed', () => {
    const log = logOf([0], [1, 2], [3]);
    const window = new SendWindow(log, 0, 1, 1000);
    takeAll(window);
    log.trim(3);
    expect(window.skipDropped()).toBe(0);
    window.onCredit(credit(1, 2));
    expect([window.skipDropped(), window.take(4)?.decode(FORMAT)]).toEqual([2, [3]]);
  });
});

describe('a receive window', () => {
  const openAt = (start: number, room: number) => {
    const window = new ReceiveWindow();
    window.grant(room);
    window.startAt(start);
    return window;
  };

  test('takes each number once, and a gap costs no credit', () => {
    const window = openAt(10, 5);
    expect([window.accept(10, 3), window.accept(11, 3), window.accept(10, 2)]).toEqual([3, 1, 0]);
    expect([window.skipTo(20), window.unused]).toEqual([6, 1]);
  });

  test('slides with what is consumed, but an acknowledgement gives nothing', () => {
    const window = openAt(0, 4);
    window.accept(0, 4);
    expect(window.acknowledge(9)).toEqual({ received: 4, consumed: 0, limit: 4, bytes: 9 });
    expect(window.report(3, 9, 4)).toEqual({ received: 4, consumed: 3, limit: 7, bytes: 9 });
  });

  test('gives no limit during a recall, and what the sender keeps holds no place', () => {
    const window = openAt(0, 8);
    window.recall();
    expect(window.report(0, 9, 100).limit).toBe(0);
    window.recalled(1);
    expect([window.limit, window.unused]).toEqual([1, 0]);
  });
});

test('a pool never gives more than its receiver has room for, and recalls for one who asks', () => {
  const pool = new CreditPool({ capacity: 4, room: 4, whenRoom() {}, stopWaiting() {} }, { soon() {} });
  const [idle, busy] = [0, 1].map(() => {
    const member = {
      size: 99,
      reserved: 0,
      adjustable: true,
      recall: jest.fn(),
      grant(count: number) {
        this.reserved += count;
      },
    };
    pool.add(member satisfies PoolMember);
    return member;
  });
  pool.ask(busy!);
  pool.flush();
  expect([idle!.reserved, busy!.reserved, idle!.recall.mock.calls.length]).toEqual([4, 0, 1]);
  idle!.reserved = 0;
  pool.flush();
  expect(busy!.reserved).toBe(2);
});

test('a wide window is taken only from a feed that has been idle', () => {
  let now = 0;
  const windows = new WideWindows({ ...systemClock, now: () => now });
  const feeds = Array.from({ length: 33 }, () => ({ narrow: jest.fn() }));
  expect(feeds.map((feed) => windows.claim(feed)).indexOf(false)).toBe(32);
  now = 1000;
  expect([windows.claim(feeds[32]!), feeds[0]!.narrow.mock.calls.length]).toEqual([true, 1]);
});

test('a flood guard counts from the oldest message that is not consumed', () => {
  const guard = new FloodGuard();
  expect([guard.admits(0, 40e6, 0), guard.admits(1, 40e6, 0)]).toEqual([true, false]);
  guard.acknowledge(1);
  expect(guard.admits(2, 40e6, 0)).toBe(true);
});
