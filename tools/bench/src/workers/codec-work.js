// Counts the calls to the codec, as one origin sends through a relay and to many links of its own.
import { cbor } from '@chanmesh/link';
import { dial, listen } from '@chanmesh/node';
import { strictRouter } from '../peers/strict-router.js';
import { Tally } from './instruments.js';
import { payloads } from './payloads.js';

const { make, check } = payloads.reading;

async function countingRouter() {
  const router = strictRouter();
  const calls = { encode: 0, decode: 0 };
  const codec = {
    name: 'counted',
    encode(value) {
      calls.encode++;
      return cbor.encode(value);
    },
    decode(bytes) {
      calls.decode++;
      return cbor.decode(bytes);
    },
  };
  const { url } = await listen(router, 'tcp://127.0.0.1:0', { codec });
  return { router, calls, url, dial: (other) => dial(router, other.url, { codec }) };
}

export async function run(links, count) {
  const origin = await countingRouter();
  const relay = await countingRouter();
  await relay.dial(origin);
  const tally = new Tally();
  for (const upstream of [relay, ...Array(links).fill(origin)]) {
    const leaf = await countingRouter();
    let seq = 0;
    leaf.router.subscribe('/counted', (value) => {
      check(value, seq++);
      tally.add();
    });
    await leaf.dial(upstream);
  }
  const sender = origin.router.attachSender('/counted');
  await sender.waitForPeers(links + 1);
  for (let seq = 0; seq < count; seq++) await sender.send(make(seq));
  await tally.reach(count * (links + 1));
  return {
    encodes: origin.calls.encode / count,
    relayCalls: (relay.calls.encode + relay.calls.decode) / count,
  };
}
