// Small messages at a steady rate, on a connection that also carries very large ones.
import { dial, listen } from '@chanmesh/node';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocket, WebSocketServer } from 'ws';
import { quantile } from '../harness/statistics.js';
import { listenOnLoopback } from '../peers/loopback.js';
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual, now, Tally } from './instruments.js';

const LARGE_BYTES = 50 * 2 ** 20;
const PERIOD = 0.001;
const ROOMY = { limits: { messageSize: 64 * 2 ** 20 } };

const chanmesh = (scheme) => ({
  async host() {
    const router = strictRouter();
    const [small, large] = ['/small', '/large'].map((id) => router.attachSender(id));
    return {
      url: (await listen(router, `${scheme}://127.0.0.1:0`, ROOMY)).url,
      ready: () => Promise.all([small.waitForPeers(1), large.waitForPeers(1)]),
      sendSmall: (value) => small.send(value),
      sendLarge: (bytes) => large.send(bytes),
    };
  },
  async join(url, onSmall, onLarge) {
    const router = strictRouter();
    router.subscribe('/small', onSmall);
    router.subscribe('/large', onLarge);
    await dial(router, url, ROOMY);
  },
});

const contenders = {
  chanmesh: chanmesh('tcp'),
  'chanmesh-ws': chanmesh('ws'),
  ws: {
    async host() {
      const server = createServer();
      let socket;
      const joined = once(new WebSocketServer({ server }), 'connection').then((args) => ([socket] = args));
      return {
        url: await listenOnLoopback(server, 'ws'),
        ready: () => joined,
        sendSmall: (value) => socket.send(JSON.stringify(value)),
        sendLarge: (bytes) => socket.send(bytes),
      };
    },
    async join(url, onSmall, onLarge) {
      const socket = new WebSocket(url, { perMessageDeflate: false });
      socket.on('message', (data, binary) => (binary ? onLarge(data) : onSmall(JSON.parse(data))));
      await once(socket, 'open');
    },
  },
};

let end;
let largeValue;
let ticker;
let sendDue;
let sent = 0;

export async function host(contender) {
  largeValue = Buffer.alloc(LARGE_BYTES, 'chanmesh');
  end = await contenders[contender].host();
  return end.url;
}

/** A message is stamped with the time at which it was due, so a blocked sender counts as latency too. */
export async function startTicking() {
  await end.ready();
  let due = now();
  sendDue = () => {
    for (const time = now(); due <= time; due += PERIOD) end.sendSmall({ seq: sent++, due });
  };
  ticker = setInterval(sendDue, PERIOD * 1000);
}

export async function sendLarge() {
  const began = now();
  await end.sendLarge(largeValue);
  return began;
}

export function stopTicking() {
  clearInterval(ticker);
  sendDue();
  return sent;
}

const small = new Tally();
const large = new Tally();
let delays = [];

export async function join(contender, url) {
  const onSmall = ({ seq, due }) => {
    delays.push((now() - due) * 1000);
    expectEqual('The number of a message', seq, small.count);
    small.add();
  };
  const onLarge = (bytes) => {
    expectEqual('The length of the large message', bytes.length, LARGE_BYTES);
    large.add();
  };
  await contenders[contender].join(url, onSmall, onLarge);
}

export const expectLarge = () => large.reach(large.count + 1);

export async function latencies(total) {
  await small.reach(total);
  const figures = { p99: quantile(delays, 0.99), median: quantile(delays, 0.5) };
  delays = [];
  return figures;
}
