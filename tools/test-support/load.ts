import { type ChanmeshError, roundRobin, type Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';

export type Kind = 'publish' | 'send' | 'jobs' | 'call';

export function faultsOf(router: Router) {
  const faults: ChanmeshError[] = [];
  router.subscribe(router.sys.fault, ({ error }) => void faults.push(error as ChanmeshError));
  return faults;
}

/** Sends the numbers from 0 up on `id`, four after each pause of `pause` milliseconds, and notes what arrives. */
export async function startLoad(kind: Kind, from: Router, to: Router, { id = `/${kind}`, pause = 1 } = {}) {
  const got: number[] = [];
  const failures: unknown[] = [];
  let onArrival = () => {};
  const note = (number: number) => {
    got.push(number);
    onArrival();
  };
  if (kind === 'call') serve(to, id, note);
  else to.subscribe(id, note);
  await to.settled();

  const sender =
    kind === 'send' || kind === 'jobs'
      ? from.attachSender<number>(id, kind === 'jobs' ? { dispatch: roundRobin } : {})
      : undefined;
  let sent = 0;
  let running = true;
  const sending = (async () => {
    for (; running; sent++) {
      if (sender) await sender.send(sent);
      else if (kind === 'publish') from.publish(id, sent);
      else await call(from, id, sent).catch((error) => failures.push(error));
      if (sent % 4 === 0) await new Promise((resolve) => setTimeout(resolve, pause));
    }
  })();
  const until = (done: () => boolean) =>
    new Promise<void>((resolve) => {
      onArrival = () => done() && resolve();
      onArrival();
    });

  return {
    got,
    failures,
    /** Resolves when a message that is sent from now on has arrived. */
    flowing() {
      const next = sent + 1;
      return until(() => got.at(-1)! >= next);
    },
    /** Gives how many were sent, once the last has arrived. */
    async stop() {
      running = false;
      await sending;
      await until(() => got.at(-1) === sent - 1);
      return sent;
    },
  };
}

/** Where a list first differs from 0, 1, 2 and so on up to `count`. */
export function firstFlaw(numbers: number[], count: number) {
  const place = numbers.findIndex((number, index) => number !== index);
  if (place >= 0) return `${numbers[place]} came in place of ${place}`;
  return numbers.length === count ? undefined : `${numbers.length} of ${count} came`;
}
