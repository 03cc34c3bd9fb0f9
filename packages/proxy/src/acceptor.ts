import type { Connection } from '@chanmesh/link';
import { type LinkSettings, refuse } from '@chanmesh/link/extension';
import type { CloseOptions, Kind, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError, type Clock, closeWithin } from '@chanmesh/router/base';
import { neighboursOf } from './mesh.js';
import { type Abortable, DEFAULT_RESUME_TIMEOUT, Endpoint, type Session } from './remote/endpoint.js';
import type { RemoteOptions } from './remote/options.js';
import { type Proxy, proxyFor } from './remote/proxy.js';

interface Accepted {
  readonly session: Session;
  readonly proxy: Proxy;
  /** The links of the acceptor through which it was last reached. */
  among: Set<Accepted>;
}

const LONGEST_GRACE = 3_600_000;
const MAX_ABORTED = 10_000;

/** By ticket id. The table belongs to the router, so a link can resume through any of its listeners. */
const acceptedByRouter = new WeakMap<object, Map<string, Accepted>>();

/** The part of a listener that knows no transport: give it connections, and it makes or resumes links. */
export class Acceptor<K extends Kind = PathKind> {
  private readonly endpoint: Endpoint;
  private readonly tickets: Map<string, Accepted>;
  private readonly accepted = new Set<Accepted>();
  /** The tickets of the latest links that were aborted. A peer that was cut off or behind has not heard of that. */
  private readonly aborted = new Set<string>();
  private readonly handshakes = new Set<Abortable>();
  /** Handshakes that have been promised one of `limits.connections`. */
  private reserved = 0;
  private readonly startedAt: number;
  private closing: Promise<void> | undefined;
  private readonly release: () => void;

  /** `stopListening` is called once, when closing begins for any reason; `close` waits for its promise. */
  constructor(
    router: Router<K>,
    options: RemoteOptions<NoInfer<K>> = {},
    private readonly stopListening?: () => Promise<void>,
  ) {
    const endpoint = (this.endpoint = new Endpoint(
      neighboursOf(router),
      options,
      'listener',
      DEFAULT_RESUME_TIMEOUT,
    ));
    this.tickets = acceptedByRouter.get(router) ?? new Map<string, Accepted>();
    acceptedByRouter.set(router, this.tickets);
    this.startedAt = endpoint.clock.now();
    this.release = endpoint.whileOpen({
      listens: true,
      missingLink: () =>
        this.accepted.size === 0 && endpoint.peerOptions.translator
          ? { peerName: undefined, options: endpoint.peerOptions }
          : undefined,
      close: () => this.close(),
      abort: (error) => this.abort(error),
    });
  }

  get clock(): Clock {
    return this.endpoint.clock;
  }

  get settings(): LinkSettings {
    return this.endpoint.settings;
  }

  get links(): Proxy[] {
    return Array.from(this.accepted, ({ proxy }) => proxy);
  }

  accept(connection: Connection): void {
    const { handshakes, settings } = this;
    if (this.closing) return this.refuse(connection, listenerClosing());
    if (handshakes.size >= settings.limits.handshakes) {
      return this.refuse(connection, full(settings.limits.handshakes, 'unfinished handshakes', 'handshakes'));
    }
    let reservation = 0;
    const forget = (): void => {
      handshakes.delete(handshake);
      this.reserved -= reservation;
    };
    const handshake = this.endpoint.meet(connection, {
      history: { grace: this.grace },
      find: (id) => this.find(id),
      reserve: () => {
        const { connections } = settings.limits;
        if (this.accepted.size + this.reserved >= connections)
          throw full(connections, 'links', 'connections');
        this.endpoint.neighbours.checkRoom(this.reserved);
        this.reserved += reservation = 1;
      },
      done: (session) => {
        forget();
        this.adopt(session);
      },
      failed: (error) => {
        forget();
        if (!this.closing) this.report(error, connection.info?.address);
      },
    });
    handshakes.add(handshake);
  }

  /** Turns a connection away, telling it and `sys.connError` why. */
  refuse(connection: Connection, error: ChanmeshError): void {
    refuse(connection, this.clock, error);
    this.report(error, connection.info?.address);
  }

  /** Puts a failure on `sys.connError`. */
  report(error: ChanmeshError, address?: string): void {
    this.endpoint.report(error, address);
  }

  /** Lets its diallers move, then drains and closes every link. Rejects, once all are closed, if one left messages behind. */
  close(options?: CloseOptions): Promise<void> {
    return closeWithin(
      options,
      () => this.closing ?? this.drain(),
      (error) => this.abort(error),
    );
  }

  /** The clients of a hub that was here before can be coming back only while the listener is new. */
  private get grace(): number {
    const patience = Math.min(this.settings.resumeTimeout, LONGEST_GRACE);
    return this.clock.now() - this.startedAt < patience ? patience : 0;
  }

  private find(id: string): Session | undefined {
    if (this.aborted.has(id)) throw new ChanmeshError('ERR_AUTH', 'The listener has aborted this link.');
    return this.tickets.get(id)?.session;
  }

  private drain(): Promise<void> {
    const sessions = Array.from(this.accepted, ({ session }) => session);
    const neighbours = sessions.map(({ neighbour }) => neighbour);
    const dismissed = sessions.length > 0 ? this.endpoint.neighbours.dismiss(neighbours) : undefined;
    const work = [this.stopListening?.(), ...sessions.map((session) => closeForGood(session, dismissed!))];
    this.closing = Promise.allSettled(work.map(async (step) => step)).then((results) => {
      this.release();
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    });
    for (const handshake of this.handshakes) handshake.abort(listenerClosing());
    return this.closing;
  }

  private abort(error: ChanmeshError): void {
    for (const { session } of this.accepted) session.neighbour.abort(error);
    this.close().catch(() => undefined); // each link's `closed` tells what it lost
  }

  private adopt(session: Session): void {
    const { link, neighbour } = session;
    const { id } = link.terms.issued;
    const known = this.tickets.get(id);
    if (known) {
      known.among.delete(known);
      known.among = this.accepted.add(known);
      return;
    }
    const { aborted } = this;
    const proxy = proxyFor(neighbour, {
      beforeClose: () => link.dismiss(),
      beforeAbort: () =>
        void (aborted.add(id).size > MAX_ABORTED && aborted.delete(aborted.values().next().value!)),
    });
    const entry: Accepted = { session, proxy, among: this.accepted };
    this.tickets.set(id, entry);
    this.accepted.add(entry);
    void neighbour.closed.then(() => {
      this.tickets.delete(id);
      entry.among.delete(entry);
    });
  }
}

/** Nobody can resume through a listener that has closed, so a link without a connection is not waited for. */
async function closeForGood({ link, neighbour }: Session, dismissed: Promise<void>): Promise<void> {
  const cut = new Promise<void>((resolve) => link.watch(() => link.state === 'open' || resolve()));
  if (link.state === 'open') await Promise.race([dismissed, cut]);
  const closed = neighbour.close(true);
  const failIfCut = (): void => {
    if (link.state !== 'interrupted') return;
    link.fail(new ChanmeshError('ERR_LINK_LOST', 'The listener closed while the link had no connection.'));
  };
  link.watch(failIfCut);
  failIfCut();
  return closed;
}

function listenerClosing(): ChanmeshError {
  return new ChanmeshError('ERR_CLOSED', 'The listener is closing.');
}

function full(count: number, what: string, limit: string): ChanmeshError {
  return new ChanmeshError(
    'ERR_LIMIT',
    `The listener has ${count} ${what}. Try later, or raise limits.${limit}.`,
  );
}
