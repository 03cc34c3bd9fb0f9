import { connect } from '@nats-io/transport-node';
import { codecFor } from './json.js';

const CALL_TIMEOUT_MS = 30_000;

async function subscribe(connection, subject, onMessage) {
  connection.subscribe(subject, {
    callback(error, message) {
      if (error) throw error;
      onMessage(message);
    },
  });
  await connection.flush();
}

async function open({ url, binary, receive }, inward, outward) {
  const { encode } = codecFor(binary);
  const connection = await connect({ servers: url, reconnect: false });
  await subscribe(connection, inward, (message) => receive(binary ? message.data : message.json()));
  const burst = binary ? 16 : 2048;
  let sent = 0;
  let flushed;
  // The client batches by itself, and `flush` bounds its buffer. Waiting for the previous burst, not for this
  // one, keeps the server busy.
  const send = (value) => {
    connection.publish(outward, encode(value));
    if (++sent % burst !== 0) return undefined;
    const previous = flushed;
    flushed = connection.flush();
    return previous;
  };
  return { url, send };
}

export const host = (options) => open(options, 'bench.up', 'bench.down');
export const join = (options) => open(options, 'bench.down', 'bench.up');

export async function serveCalls({ url, handler }) {
  const connection = await connect({ servers: url, reconnect: false });
  await subscribe(connection, 'bench.echo', (request) =>
    request.respond(JSON.stringify(handler(request.json()))),
  );
  return url;
}

export async function connectCaller({ url }) {
  // The client's own switch for speed: it otherwise captures a stack trace for every request.
  const connection = await connect({ servers: url, reconnect: false, noAsyncTraces: true });
  return async (value) =>
    (await connection.request('bench.echo', JSON.stringify(value), { timeout: CALL_TIMEOUT_MS })).json();
}
