import type { Connection } from '@chanmesh/link';
import { HTTP_HEAD_SIZE, HTTP_KEY_SIZE, HttpOp, HttpStatus } from '@chanmesh/link/extension';
import type { Acceptor } from '@chanmesh/proxy/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { socketInfo } from '../socket-info.js';
import { answer, HttpConnection } from './http-connection.js';

const NOTHING = Buffer.alloc(0);

export interface HttpHost {
  readonly acceptor: Pick<Acceptor, 'clock' | 'settings' | 'report'>;
  /** Reports a page that may not link. */
  allowsOrigin(request: IncomingMessage): boolean;
  admit(socket: Socket, connection: Connection): void;
  /** The socket has carried a request of an accepted peer. */
  vouchFor(socket: Socket): void;
}

/** A listener's connections that are made of requests. It gives each request to the one whose key it shows. */
export class HttpConnections {
  private readonly byKey = new Map<string, HttpConnection>();
  /** Those in their handshake, and those that were refused and have yet to fetch the reason. */
  private readonly strangers = new Set<HttpConnection>();
  private onEmpty: (() => void) | undefined;

  constructor(private readonly host: HttpHost) {}

  get size(): number {
    return this.byKey.size;
  }

  take(request: IncomingMessage, response: ServerResponse): void {
    const { clock, settings } = this.host.acceptor;
    const { origin } = request.headers;
    request.on('error', () => undefined);
    if (!this.host.allowsOrigin(request)) return answer(response, 403);
    if (origin !== undefined) {
      response.setHeader('Access-Control-Allow-Origin', origin);
      response.setHeader('Access-Control-Allow-Credentials', 'true');
    }
    let head: Buffer = NOTHING;
    const cancelTimeout = clock.after(settings.timeouts.handshake, () => request.destroy(), true);
    const onEnd = (): void => answer(response, 400);
    const onData = (chunk: Buffer): void => {
      head = head.length === 0 ? chunk : Buffer.concat([head, chunk]);
      if (head[0] !== HttpOp.open && head.length < HTTP_HEAD_SIZE) return;
      cancelTimeout();
      // The rest of the body flows on, to a connection or to nobody.
      request.off('data', onData).off('end', onEnd);
      this.dispatch(head, request, response);
      head = NOTHING;
    };
    request.on('data', onData).once('end', onEnd);
    response.once('close', cancelTimeout);
  }

  /** Opens no more. The others need their requests until they have drained, which is when this resolves. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      if (this.size === 0) resolve();
    });
  }

  private dispatch(head: Buffer, request: IncomingMessage, response: ServerResponse): void {
    const [op] = head;
    if (op === HttpOp.open) return this.open(request, response);
    if (op! > HttpOp.close) return answer(response, 400);
    const connection = this.byKey.get(head.toString('hex', 1, 1 + HTTP_KEY_SIZE));
    if (!connection) return answer(response, HttpStatus.gone);
    if (connection.trusted) this.host.vouchFor(request.socket);
    const position = head.readUInt32BE(1 + HTTP_KEY_SIZE);
    if (op === HttpOp.receive) connection.receive(position, response);
    else connection.send(position, head.subarray(HTTP_HEAD_SIZE), request, response, op === HttpOp.close);
  }

  private open({ socket, headers }: IncomingMessage, response: ServerResponse): void {
    const { byKey, strangers, host } = this;
    const { clock, settings } = host.acceptor;
    const { handshakes } = settings.limits;
    const info = { ...socketInfo(socket, 'http'), headers };
    if (this.onEmpty) return answer(response, 503);
    // Up to twice the limit, the handshake itself tells the peer why it is refused.
    if (strangers.size >= 2 * handshakes) {
      const message = `The listener has ${handshakes} unfinished handshakes. Try later, or raise limits.handshakes.`;
      host.acceptor.report(new ChanmeshError('ERR_LIMIT', message), info.address);
      return answer(response, 503);
    }
    const key = randomBytes(HTTP_KEY_SIZE);
    const name = key.toString('hex');
    const connection = new HttpConnection(info, clock, settings.timeouts.write, {
      accepted: (): void => void strangers.delete(connection),
      closed: (): void => {
        strangers.delete(connection);
        byKey.delete(name);
        if (byKey.size === 0) this.onEmpty?.();
      },
    });
    byKey.set(name, connection);
    strangers.add(connection);
    host.admit(socket, connection);
    answer(response, HttpStatus.ok, key);
  }
}
