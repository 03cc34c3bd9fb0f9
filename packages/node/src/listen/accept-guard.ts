import type { Acceptor } from '@chanmesh/proxy/extension';
import { Backoff, ChanmeshError } from '@chanmesh/router/base';
import type { Server, Socket } from 'node:net';
import { socketInfo } from '../socket-info.js';

const SHORTEST_PAUSE = 10;
const LONGEST_PAUSE = 1000;

type Host = Pick<Acceptor, 'clock' | 'settings' | 'report'>;

/**
 * Minds the sockets of a server of our own that have yet to reach the chanmesh handshake, because they are in
 * TLS or HTTP: it limits their number and time. After an accept error it sheds new ones for a while.
 */
export class AcceptGuard {
  /** By their two ends, which a TLS socket shares with the plain one beneath it. */
  private readonly waiting = new Map<string, { socket: Socket; cancelTimeout: () => void }>();
  private readonly backoff: Backoff;
  private pausedUntil = -Infinity;

  /** `staged` says that TLS or HTTP comes first. Make it before adding other `connection` handlers. */
  constructor(
    server: Server,
    private readonly host: Host,
    staged: boolean,
  ) {
    this.backoff = new Backoff(SHORTEST_PAUSE, LONGEST_PAUSE, host.clock);
    server.on('connection', (socket) => {
      if (host.clock.now() < this.pausedUntil) socket.destroy();
      else if (staged) this.track(socket);
    });
    server.on('error', (error) => {
      if (server.listening) this.onAcceptError(error);
    });
    server.on('tlsClientError', ({ code }: NodeJS.ErrnoException, socket: Socket) => {
      const message = `A TLS handshake failed (${code}). The peer must dial tls://, wss:// or https:// and trust the certificate.`;
      host.report(new ChanmeshError('ERR_HANDSHAKE', message), socketInfo(socket).address);
    });
    server.on('clientError', ({ code }: NodeJS.ErrnoException, socket: Socket) => {
      if (code?.startsWith('HPE_')) {
        const message =
          'A peer sent something other than HTTP. It must dial a ws://, wss://, http:// or https:// URL.';
        host.report(new ChanmeshError('ERR_HANDSHAKE', message), socketInfo(socket).address);
        socket.write('HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n');
      }
      socket.destroy();
    });
  }

  /** The socket has reached the handshake, which has limits of its own. */
  release(socket: Socket): void {
    this.forget(endsOf(socket));
  }

  close(): void {
    for (const { socket } of this.waiting.values()) socket.destroy();
  }

  private track(socket: Socket): void {
    const { clock, settings } = this.host;
    const { handshakes } = settings.limits;
    if (socket.remoteAddress === undefined) return void socket.destroy();
    if (this.waiting.size >= handshakes) {
      const message = `The listener has ${handshakes} unfinished handshakes. Try later, or raise limits.handshakes.`;
      this.host.report(new ChanmeshError('ERR_LIMIT', message), socketInfo(socket).address);
      return void socket.destroy();
    }
    const ends = endsOf(socket);
    this.forget(ends);
    this.waiting.set(ends, {
      socket,
      cancelTimeout: clock.after(settings.timeouts.handshake, () => socket.destroy()),
    });
    socket.once('close', () => {
      if (this.waiting.get(ends)?.socket === socket) this.forget(ends);
    });
  }

  private forget(ends: string): void {
    this.waiting.get(ends)?.cancelTimeout();
    this.waiting.delete(ends);
  }

  private onAcceptError(cause: Error): void {
    const now = this.host.clock.now();
    if (now < this.pausedUntil) return;
    if (now >= this.pausedUntil + LONGEST_PAUSE) this.backoff.reset();
    const pause = Math.round(this.backoff.next());
    this.pausedUntil = now + pause;
    const message = `A connection could not be accepted (${cause.message}), so new ones are shed for ${pause} ms. Check the limit on open files.`;
    this.host.report(new ChanmeshError('ERR_LISTEN', message, { cause }));
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}
