// Either end of the rows for calls.
import { expectEqual, now } from './instruments.js';
import { payloads } from './payloads.js';

const { make, check } = payloads.reading;
let call;
let made = 0;
let served = 0;

export async function serve(peer, options) {
  const { serveCalls } = await import(`../peers/${peer}.js`);
  const handler = (value) => {
    check(value, served);
    return make(served++);
  };
  return serveCalls({ ...options, handler });
}

export async function connect(peer, url) {
  call = await (await import(`../peers/${peer}.js`)).connectCaller({ url });
}

export async function run(count, inFlight) {
  const last = made + count;
  let answered = 0;
  const callInTurn = async () => {
    while (made < last) {
      const seq = made++;
      check(await call(make(seq)), seq);
      answered++;
    }
  };
  const began = now();
  await Promise.all(Array.from({ length: inFlight }, callInTurn));
  expectEqual('The number of replies', answered, count);
  return { seconds: now() - began };
}
