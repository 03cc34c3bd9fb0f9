import type { Receiver } from '@chanmesh/router';
import fc from 'fast-check';
import { ascending, type Open, range, readAll } from './harness.js';

const STEPS = [
  'send',
  'send',
  'publish',
  'read',
  'read',
  'abort',
  'join',
  'drain',
  'turn',
  'settle',
] as const;
const BUFFERS = [0, 1, 3, undefined];
const script = fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.nat(11)), { minLength: 30, maxLength: 60 });
const scripts = fc.sample(script, { seed: 1, numRuns: 3 });

export function churn(open: Open) {
  test.each(['broadcast', 'roundRobin', 'byKey'] as const)(
    'with %s, receivers that come and drain at random lose, double and reorder nothing',
    async (policy) => {
      for (const steps of scripts) {
        const { a, b, settle } = await open((copy) => ({
          dispatch: policy === 'byKey' ? copy.byKey((n: number) => n) : copy[policy],
        }));
        const readers: { rx: Receiver<number>; got: number[] }[] = [];
        const join = (router: typeof a, buffer: number | undefined) =>
          readers.push({ rx: router.attachReceiver('/*', { buffer, keepOpen: true }), got: [] });
        // The first receiver stays to the end. A value modulo 3 names its sender; 2 is `publish`.
        join(b, BUFFERS[steps[0]![1] % 4]);
        await settle();
        const senders = range(2).map((n) => a.attachSender<number>(`/${n}`));
        await settle();
        const sent: number[] = [];
        const pending: Promise<unknown>[] = [];
        const next = (sender: number) => sent[sent.push(sent.length * 3 + sender) - 1]!;
        let reading = new AbortController();
        const abortReads = () => {
          reading.abort();
          reading = new AbortController();
        };

        for (const [step, n] of steps) {
          const { rx, got } = readers[n % readers.length]!;
          if (step === 'send') pending.push(...range(n).map(() => senders[n % 2]!.send(next(n % 2))));
          if (step === 'publish') range(n).forEach(() => a.publish('/2', next(2)));
          if (step === 'read')
            range(n).forEach(
              () =>
                void rx.recv(reading).then(
                  (value) => got.push(value),
                  () => 0,
                ),
            );
          if (step === 'abort') abortReads();
          if (step === 'join') join(n < 3 ? a : b, BUFFERS[n % 4]);
          if (step === 'drain' && rx !== readers[0]!.rx) pending.push(rx.drain());
          if (step === 'turn') await new Promise((resolve) => setImmediate(resolve));
          if (step === 'settle') await settle();
        }
        abortReads();
        await settle();
        const read = Promise.all(readers.map(async ({ rx, got }) => [...got, ...(await readAll(rx))]));
        await Promise.all(pending);
        await Promise.all(senders.map((tx) => tx.close()));
        await Promise.all(readers.map(({ rx }) => rx.drain()));

        const logs = await read;
        expect(ascending(policy === 'broadcast' ? logs[0]! : logs.flat()).join()).toBe(sent.join());
        const streams = logs.flatMap((log) => range(3).map((sender) => log.filter((n) => n % 3 === sender)));
        expect(streams.map(String)).toEqual(streams.map((stream) => ascending([...new Set(stream)]).join()));
      }
    },
  );
}
