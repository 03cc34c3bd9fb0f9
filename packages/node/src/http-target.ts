import { connectByRequests, type HttpAnswer, markedUrl, type Post } from '@chanmesh/link/extension';
import type { Target } from '@chanmesh/proxy/extension';
import { Agent, type IncomingMessage, request as plainRequest } from 'node:http';
import { Agent as SecureAgent, request as secureRequest } from 'node:https';
import type { ConnectionOptions } from 'node:tls';
import type { Address } from './address.js';
import { connectError } from './connect-error.js';
import { socketInfo } from './socket-info.js';

interface Transport {
  readonly tls?: ConnectionOptions;
  readonly headers?: Readonly<Record<string, string>>;
}

/** An unused socket is closed after this long, which is before a Node server would close it. */
const IDLE_SOCKET = 4000;
/** Nothing else ends a connection's last request. */
const LAST_REQUEST = 5000;

/** Dials by HTTP requests. Unlike `fetch`, Node's own client takes certificates and socket files. */
export function httpTarget({ scheme, shown, url, place }: Address, { tls, headers }: Transport): Target {
  const secure = scheme === 'https';
  let latest = markedUrl(url);
  const pooling = { keepAlive: true, timeout: IDLE_SOCKET };
  const agent = secure ? new SecureAgent({ ...tls, ...pooling }) : new Agent(pooling);
  const options = { method: 'POST', agent, headers, ...('path' in place && { socketPath: place.path }) };

  return {
    url: shown,
    unstick: () => void (latest = markedUrl(url)),
    connect(connected, failed) {
      const marked = latest;

      // It is filled in by the first answer, before anybody reads it.
      const info = { transport: scheme };
      let first = true;
      const post: Post = (body, signal = AbortSignal.timeout(LAST_REQUEST)) =>
        new Promise((resolve, reject) => {
          signal.throwIfAborted();
          let answered = false;
          const request = (secure ? secureRequest : plainRequest)(marked, options, (response) => {
            if (first) Object.assign(info, socketInfo(response.socket, 'http'));
            first = false;
            answered = true;
            resolve(answerOf(response.on('error', () => undefined)));
          });
          const abort = (): void => void request.destroy();
          signal.addEventListener('abort', abort);
          request.on('close', () => signal.removeEventListener('abort', abort));
          request.on('error', (error: NodeJS.ErrnoException) => {
            // The server closed an idle socket just as it was used. A request may safely be made twice.
            if (!answered && request.reusedSocket && error.code === 'ECONNRESET') resolve(post(body, signal));
            else reject(connectError(error));
          });
          request.end(body);
        });
      return connectByRequests(post, info, connected, failed);
    },
  };
}

function answerOf(response: IncomingMessage): HttpAnswer {
  return {
    status: response.statusCode!,
    type: response.headers['content-type'],
    async read(each) {
      try {
        for await (const chunk of response) each(chunk as Buffer);
      } catch (error) {
        throw connectError(error as Error);
      }
    },
  };
}
