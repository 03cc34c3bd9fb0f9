import { broadcast, random, type Receiver, roundRobin, Router, type Sender } from '@chanmesh/router';
import fc from 'fast-check';
import { faultsOf, readAll, turn } from './fixtures.js';

const IDS = ['/a', '/b'];
const PATTERNS = ['/a', '/b', '/*'];
const matches = (pattern: string, id: string) => pattern === '/*' || pattern === id;
const pick = <T>(items: T[], choice: number) => items[choice % items.length];
const steps = <const Name extends string>(...names: Name[]) =>
  fc.array(fc.tuple(fc.constantFrom(...names), fc.nat(11), fc.nat(11)), { maxLength: 80, size: 'max' });

interface ModelReceiver {
  real: Receiver;
  pattern: string;
  size: number;
  overflow: 'wait' | 'drop-oldest' | 'drop-newest';
  keepOpen: boolean;
  held: number[];
  dropped: number;
  hadSender: boolean;
  state: 'open' | 'draining' | 'closed';
}

test('senders and receivers do what a model made of arrays does', () => {
  const script = steps('sender', 'receiver', 'send', 'send', 'send', 'recv', 'recv', 'end', 'close', 'drain');
  const property = fc.property(script, (script) => {
    const router = new Router();
    const receivers: ModelReceiver[] = [];
    let senders: Sender[] = [];
    const sendersOf = (rx: ModelReceiver) =>
      senders.filter((tx) => rx.state === 'open' && matches(rx.pattern, String(tx.id)));

    script.forEach(([step, x, y], value) => {
      const tx = pick(senders, x);
      const rx = pick(receivers, x);
      if (step === 'sender') senders.push(router.attachSender(pick(IDS, x)!));
      if (step === 'receiver') {
        const overflow = pick(['wait', 'wait', 'drop-oldest', 'drop-newest'] as const, x)!;
        const [pattern, size, keepOpen] = [pick(PATTERNS, x)!, y % 3, y % 2 === 0];
        const real = router.attachReceiver(pattern, { buffer: size, overflow, keepOpen });
        const fresh = { held: [], dropped: 0, hadSender: false };
        receivers.push({ real, pattern, size, overflow, keepOpen, ...fresh, state: 'open' });
      }
      if (step === 'send' && tx) {
        const bound = receivers.filter((rx) => sendersOf(rx).includes(tx));
        const fits =
          bound.length > 0 && bound.every((rx) => rx.overflow !== 'wait' || rx.held.length < rx.size);
        expect([tx.peers, tx.trySend(value)]).toEqual([bound.length, fits]);
        for (const rx of fits ? bound : []) {
          if (rx.held.push(value) <= rx.size) continue;
          rx.held.splice(rx.overflow === 'drop-oldest' ? 0 : -1, 1);
          rx.dropped++;
        }
      }
      if (step === 'end' && tx) {
        void tx.close();
        senders = senders.filter((other) => other !== tx);
      }
      if (step === 'recv' && rx) expect(rx.real.tryRecv()).toBe(rx.held.shift());
      if (step === 'drain' && rx?.state === 'open') {
        void rx.real.drain();
        rx.state = 'draining';
      }
      if (step === 'close' && rx) {
        rx.real.close();
        rx.dropped += rx.held.splice(0).length;
        rx.state = 'closed';
      }
      for (const rx of receivers) {
        const peers = sendersOf(rx).length;
        rx.hadSender ||= peers > 0;
        const ending = rx.state === 'draining' || (rx.hadSender && peers === 0 && !rx.keepOpen);
        if (ending && rx.held.length === 0) rx.state = 'closed';
      }
      expect(
        receivers.map(({ real }) => [real.length, real.dropped, real.peers, real.closed]).join(' '),
      ).toBe(
        receivers
          .map((rx) => [rx.held.length, rx.dropped, sendersOf(rx).length, rx.state === 'closed'])
          .join(' '),
      );
    });
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('whatever handlers do mid-dispatch, accepted messages arrive once and in order, and nothing hangs', async () => {
  const script = steps('send', 'send', 'trySend', 'abort', 'recv', 'handler', 'receiver', 'drain', 'turn');
  const policies = fc.constantFrom(broadcast, roundRobin, random);
  const property = fc.asyncProperty(script, policies, async (script, dispatch) => {
    const router = new Router({ dispatch });
    const faults = faultsOf(router);
    const senders = IDS.map((id) => router.attachSender<number>(id));
    const pending: Promise<unknown>[] = [];
    const controls: AbortController[] = [];
    const accepted: number[] = [];
    const logs: number[][] = [];
    const leavers: { drain(): Promise<void> }[] = [];
    const readers: { rx: Receiver<number>; log: number[] }[] = [];
    const newLog = () => logs[logs.push([]) - 1]!;
    const addReader = (pattern: string, buffer: number) => {
      const rx = router.attachReceiver<number>(pattern, { buffer });
      readers.push({ rx, log: newLog() });
      return rx;
    };
    // The first reader stays to the end. A value's parity names its sender.
    addReader('/*', 2);
    let next = 0;

    const act = () => {
      const [step, x = 0, y = 0] = script[next++] ?? [];
      const value = next * 2 + (x % 2);
      const tx = senders[x % 2]!;
      if (step === 'trySend' && tx.trySend(value)) accepted.push(value);
      if (step === 'send') {
        const control = controls[controls.push(new AbortController()) - 1];
        const onAbort = (reason: unknown) => expect(reason).toBe('aborted');
        pending.push(tx.send(value, control).then(() => accepted.push(value), onAbort));
      }
      if (step === 'abort') pick(controls, x)?.abort('aborted');
      if (step === 'recv') {
        const { rx, log } = pick(readers, x)!;
        const got = rx.tryRecv();
        if (got !== undefined) log.push(got);
      }
      if (step === 'receiver') leavers.push(addReader(pick(PATTERNS, x)!, y % 3));
      if (step === 'drain') pending.push(pick(leavers, x)?.drain() ?? turn());
      if (step === 'handler') {
        const log = newLog();
        const handler = (value: number) => {
          log.push(value);
          // A tryRecv inside another would be logged out of turn.
          if (script[next]?.[0] !== 'recv') act();
          return (value + y) % 3 === 0 ? Promise.resolve() : undefined;
        };
        leavers.push(router.subscribe(pick(PATTERNS, x)!, handler, { buffer: y % 3 }));
      }
      return step;
    };
    while (next < script.length) if (act() === 'turn') await turn();

    const reading = readers.map(async ({ rx, log }) => log.push(...(await readAll(rx))));
    await Promise.all(pending);
    await Promise.all(senders.map((tx) => tx.close()));
    await Promise.all([...reading, ...leavers.map((leaver) => leaver.drain())]);

    const sorted = (values: number[]) => [...values].sort((a, b) => a - b);
    expect(faults).toEqual([]);
    expect(sorted(dispatch === broadcast ? logs[0]! : logs.flat())).toEqual(sorted(accepted));
    const streams = logs.flatMap((log) => [0, 1].map((parity) => log.filter((n) => n % 2 === parity)));
    expect(streams).toEqual(streams.map((stream) => sorted([...new Set(stream)])));
    expect(router.stats()).toMatchObject({ senders: 0, receivers: 0, queued: 0, dropped: 0 });
  });
  await fc.assert(property, { seed: 1, numRuns: 400, timeout: 5000 });
});
