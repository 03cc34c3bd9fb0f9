import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { duplexPair } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import { type Connectable, connectRemote, dial, listen } from '@chanmesh/node';
import { connect, mount } from '@chanmesh/proxy';
import { makeCertificates } from '../../../../tools/test-support/certificates.js';
import { thorough } from '../../../../tools/test-support/thorough.js';
import type { Route } from '../../../../tools/test-support/behaviour/harness.js';

type Transport = (codec: 'cbor' | 'json') => NonNullable<Route['link']>;

const { ca, server } = makeCertificates();

/** The ends swap roles with the codec, so that data flows both to and from a listener. */
const dialled =
  (url: () => string, secure = false): Transport =>
  (codec) =>
  async (from, to) => {
    const [host, guest] = codec === 'cbor' ? [from, to] : [to, from];
    const listener = await listen(host, url(), secure ? { tls: server } : {});
    await dial(guest, listener.url, { codec, ...(secure && { tls: { ca } }) });
    return () => listener.close();
  };

const paired =
  (makeEnds: () => readonly [Connectable, Connectable]): Transport =>
  (codec) =>
  async (from, to) => {
    const [near, far] = makeEnds();
    await Promise.all([connectRemote(from, near, { codec }), connectRemote(to, far, { codec })]);
  };

const transports: Record<string, Transport> = {
  tcp: dialled(() => 'tcp://127.0.0.1:0'),
  tls: dialled(() => 'tls://127.0.0.1:0', true),
  unix: dialled(() => `unix://${join(tmpdir(), `chanmesh-${randomUUID().slice(0, 8)}.sock`)}`),
  ws: dialled(() => 'ws://127.0.0.1:0'),
  http: dialled(() => 'http://127.0.0.1:0'),
  'a Duplex': paired(duplexPair),
  'a MessagePort': paired(() => {
    const { port1, port2 } = new MessageChannel();
    return [port1, port2];
  }),
};

export const routes: Route[] = [
  { name: 'one router' },
  { name: 'connect', link: async (from, to) => void (await connect(from, to)) },
  {
    name: 'a relay',
    link: async (from, to, another) => {
      const relay = another();
      await connect(from, relay);
      await connect(relay, to);
    },
  },
  {
    name: 'a relay that holds both ends under a mount',
    link: async (from, to, another) => {
      const relay = another();
      const options = relay.ids.name === 'path' ? { translator: mount('/site') } : {};
      await connect(from, relay, {}, options);
      await connect(relay, to, options);
    },
  },
  {
    name: 'a relay between codecs',
    link: async (from, to, another) => {
      const relay = another();
      await transports['a Duplex']!('cbor')(from, relay, another);
      await transports['a Duplex']!('json')(relay, to, another);
    },
  },
  ...Object.entries(transports).flatMap(([name, transport], index) =>
    (['cbor', 'json'] as const)
      .filter((_, turn) => thorough || turn === index % 2)
      .map((codec) => ({ name: `${name} with ${codec}`, link: transport(codec) })),
  ),
];
