import type { Connection, ConnectionEvents, ConnectionInfo } from '@chanmesh/link';
import { HTTP_MOST_SENT, HTTP_TYPE, HttpStatus } from '@chanmesh/link/extension';
import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { IncomingMessage, ServerResponse } from 'node:http';

/** A receive is answered after this long even with nothing, before a proxy loses patience. */
const LONGEST_WAIT = 20_000;
/** After a receive is cut off, the time for the dialler to repeat it, or for a page's last request to arrive. */
const GRACE = 1000;
const HIGH_WATER = 1024 * 1024;
/** What a peer may send before it is accepted: a few handshake messages. */
const MOST_FROM_STRANGER = 128 * 1024;
/** A send, its repeat, and the close that overlaps them. */
const MOST_SENDS = 3;

export function answer(response: ServerResponse, status: number, body?: Uint8Array): void {
  if (response.headersSent) return;
  response.writeHead(status, {
    'Content-Type': HTTP_TYPE,
    'Content-Length': body?.length ?? 0,
    'Cache-Control': 'no-store, no-transform',
  });
  response.end(body);
}

/** The listener's end of a connection that is made of requests. docs/internals/wire-http.md has the rules. */
export class HttpConnection implements Connection {
  /** Whether its peer has been accepted. */
  trusted = false;
  private state: 'open' | 'ending' | 'closed' = 'open';
  private events: ConnectionEvents | undefined;
  /** Positions in the two streams of bytes. */
  private received = 0;
  private sent = 0;
  private unsent: Uint8Array[] = [];
  private unsentSize = 0;
  /** The receive that waits for bytes, and the answer that is being written. */
  private waiting: ServerResponse | undefined;
  private writing: { readonly response: ServerResponse; readonly size: number } | undefined;
  private readonly sends = new Set<ServerResponse>();
  private cancelTimer: (() => void) | undefined;

  /** `patience` is how long the dialler may take to come for more. `open` must be called in the same turn. */
  constructor(
    readonly info: ConnectionInfo,
    private readonly clock: Clock,
    private readonly patience: number,
    private readonly owner: { accepted(): void; closed(): void },
  ) {
    this.expectReceive(patience);
  }

  get heldBytes(): number {
    return this.unsentSize + (this.writing?.size ?? 0);
  }

  open(events: ConnectionEvents): void {
    this.events = events;
  }

  accepted(): void {
    this.trusted = true;
    this.owner.accepted();
  }

  write(chunk: Uint8Array): boolean {
    return this.writev([chunk]);
  }

  writev(chunks: readonly Uint8Array[]): boolean {
    if (this.state !== 'open') return false;
    for (const chunk of chunks) {
      this.unsent.push(chunk);
      this.unsentSize += chunk.length;
    }
    // An `end` in the same turn then goes in the same answer.
    if (this.waiting) this.clock.defer(() => this.flush());
    return this.unsentSize < HIGH_WATER;
  }

  end(): void {
    if (this.state === 'open') this.state = 'ending';
    this.flush();
  }

  destroy(): void {
    this.writing?.response.destroy();
    this.close();
  }

  /** A request for the bytes from `position` on. */
  receive(position: number, response: ServerResponse): void {
    if (position !== this.sent >>> 0) return this.refuse(response, 'an answer was lost on its way');
    if (this.waiting) answer(this.waiting, HttpStatus.ok);
    this.waiting = response;
    response.once('close', () => {
      if (this.waiting !== response) return;
      this.waiting = undefined;
      this.expectReceive(GRACE);
    });
    this.after(LONGEST_WAIT, () => this.flush(true));
    this.flush();
  }

  /** A request whose body, from `first` on, is the bytes from `position` on. Those that came before are skipped. */
  send(
    position: number,
    first: Uint8Array,
    request: IncomingMessage,
    response: ServerResponse,
    last: boolean,
  ): void {
    let at = this.received + ((position - this.received) | 0);
    const most = at + HTTP_MOST_SENT;
    if (at > this.received) return this.refuse(response, 'a request was lost on its way');
    if (this.sends.size >= MOST_SENDS) return this.refuse(response, 'it sent too many requests at once');
    this.sends.add(response.once('close', () => this.sends.delete(response)));
    const take = (chunk: Uint8Array): void => {
      const news = chunk.subarray(Math.max(0, this.received - at));
      if ((at += chunk.length) > most) return this.refuse(response, 'a request is too large');
      if (!this.trusted && this.received > MOST_FROM_STRANGER)
        return this.refuse(response, 'it sent more than a handshake before it was accepted');
      this.received += news.length;
      if (news.length > 0 && this.state === 'open') this.events?.data(news);
    };
    request.on('data', take).once('end', () => {
      this.sends.delete(response);
      answer(response, this.state === 'open' && !last ? HttpStatus.ok : HttpStatus.last);
      if (last) this.close();
    });
    take(first);
  }

  private flush(evenNothing = false): void {
    const { waiting: response, unsentSize: size } = this;
    const last = this.state === 'ending';
    if (!response || this.writing || (size === 0 && !last && !evenNothing)) return;
    const body = Buffer.concat(this.unsent, size);
    this.waiting = undefined;
    this.writing = { response, size };
    this.unsent = [];
    this.unsentSize = 0;
    this.sent += size;
    this.expectReceive(this.patience);
    response.once('close', () => {
      this.writing = undefined;
      if (last) return this.close();
      if (!response.writableFinished && !this.waiting) this.expectReceive(GRACE);
      this.flush();
    });
    answer(response, last ? HttpStatus.last : HttpStatus.ok, body);
    if (size >= HIGH_WATER) this.events?.drain();
  }

  private expectReceive(ms: number): void {
    this.after(ms, () =>
      this.close(new ChanmeshError('ERR_CONNECTION', 'The other end stopped making requests.')),
    );
  }

  private after(ms: number, task: () => void): void {
    this.cancelTimer?.();
    if (this.state !== 'closed') this.cancelTimer = this.clock.after(ms, task, true);
  }

  private refuse(response: ServerResponse, why: string): void {
    answer(response, HttpStatus.gone);
    this.close(new ChanmeshError('ERR_CONNECTION', `The HTTP connection is broken: ${why}.`));
  }

  private close(error?: Error): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.cancelTimer?.();
    for (const response of [this.waiting, ...this.sends]) if (response) answer(response, HttpStatus.last);
    this.waiting = undefined;
    this.unsent = [];
    this.unsentSize = 0;
    this.owner.closed();
    this.events?.close(error);
  }
}
