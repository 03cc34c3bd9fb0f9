// QoS 0, the fastest that MQTT has. Nagle's algorithm helps a flood and harms an echo, so it is set to suit.
import { once } from 'node:events';
import { connectAsync } from 'mqtt';
import { codecFor } from './json.js';

const HIGH_WATER = 64 * 1024;

async function open({ url, binary, receive, echo }, inward, outward) {
  const { encode, decode } = codecFor(binary);
  const client = await connectAsync(url, { reconnectPeriod: 0 });
  const { stream } = client;
  stream.setNoDelay(echo);
  client.on('message', (_, payload) => receive(decode(payload)));
  await client.subscribeAsync(inward);
  const send = (value) => {
    client.publish(outward, encode(value));
    return stream.writableLength > HIGH_WATER ? once(stream, 'drain') : undefined;
  };
  return { url, send };
}

export const host = (options) => open(options, 'bench/up', 'bench/down');
export const join = (options) => open(options, 'bench/down', 'bench/up');
