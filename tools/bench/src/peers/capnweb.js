import { newWebSocketRpcSession, RpcTarget } from 'capnweb';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocket, WebSocketServer } from 'ws';
import { listenOnLoopback } from './loopback.js';

// Cap'n Web reads constants from the global, which Node 20 lacks.
globalThis.WebSocket ??= WebSocket;

export function serveCalls({ handler }) {
  class Api extends RpcTarget {
    echo(value) {
      return handler(value);
    }
  }
  const server = createServer();
  new WebSocketServer({ server }).on('connection', (socket) => newWebSocketRpcSession(socket, new Api()));
  return listenOnLoopback(server, 'ws');
}

export async function connectCaller({ url }) {
  const socket = new WebSocket(url, { perMessageDeflate: false });
  await once(socket, 'open');
  const api = newWebSocketRpcSession(socket);
  return (value) => api.echo(value);
}
