import { systemClock } from '@chanmesh/router/base';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { NatsPublisher } from '../src/connection/publisher.js';

const WINDOW = 1000;

/** A publisher on a connection whose pings are answered by hand. */
function setUp() {
  const published: string[] = [];
  const pings: (() => void)[] = [];
  const connection = {
    publish: (subject: string) => void published.push(subject),
    flush: () => new Promise<void>((resolve) => pings.push(resolve)),
  };
  const publisher = new NatsPublisher(connection, systemClock, WINDOW);
  const reporter = { lost: jest.fn() };
  const send = (subject: string, size: number) => publisher.send(reporter, subject, new Uint8Array(size));
  const pong = async () => {
    pings.shift()!();
    await nextTurn();
  };
  return { publisher, reporter, published, send, pong };
}

test('the window closes on unconfirmed bytes, and a pong opens it and wakes the sender', async () => {
  const { publisher, reporter, send, pong } = setUp();
  const sender = { wake: jest.fn() };
  send('a', WINDOW / 2);
  expect(publisher.hasRoom(sender)).toBe(true);
  send('b', WINDOW / 2);
  expect(publisher.hasRoom(sender)).toBe(false);
  await pong();
  expect(sender.wake).toHaveBeenCalledTimes(1);
  expect([publisher.hasRoom(sender), publisher.isClear(reporter)]).toEqual([true, false]);
  await pong();
  expect(publisher.isClear(reporter)).toBe(true);
});

test('an interruption reports what was unconfirmed, and keeps later messages until it is over', async () => {
  const { publisher, reporter, published, send, pong } = setUp();
  send('before', WINDOW);
  publisher.interrupt();
  expect(reporter.lost.mock.calls).toEqual([[1, 'the connection to NATS broke']]);
  send('during', WINDOW);
  await pong();
  expect([publisher.state, published]).toEqual(['interrupted', ['before']]);
  publisher.resume();
  expect([publisher.state, published]).toEqual(['open', ['before', 'during']]);
});

test('closing is final: it ends waits, and reports what is unconfirmed or sent later', async () => {
  const { publisher, reporter, send } = setUp();
  send('a', WINDOW);
  const confirmed = publisher.confirm();
  publisher.close('gone');
  await confirmed;
  publisher.resume();
  send('b', 1);
  expect(publisher.state).toBe('closed');
  expect(reporter.lost.mock.calls).toEqual([
    [1, 'gone'],
    [1, 'the bridge had closed'],
  ]);
});
