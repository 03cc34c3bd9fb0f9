import type { Connection } from '@chanmesh/link';
import type { PeerInfo } from '@chanmesh/router';
import type { Backoff, ChanmeshError, ErrorCode } from '@chanmesh/router/base';
import type { Endpoint, Session } from './endpoint.js';
import { moveLink } from './move-link.js';
import type { Proxy } from './proxy.js';
import { attempt, type Target } from './target.js';

/** Refusals that asking again would not change. */
const FINAL_REFUSALS: readonly ErrorCode[] = [
  'ERR_AUTH',
  'ERR_VERSION',
  'ERR_CODEC',
  'ERR_ID_KIND',
  'ERR_SELF_LINK',
  'ERR_UNSUPPORTED',
];

/** Ends of a link that are nobody's fault. After any other, a new link would only break the same rule again. */
const MISHAPS: readonly ErrorCode[] = [
  'ERR_LINK_LOST',
  'ERR_RESUME_REFUSED',
  'ERR_TIMEOUT',
  'ERR_CONNECTION',
  'ERR_SLOW_PEER',
  'ERR_MESSAGES_LOST',
  'ERR_CLOSED',
];

/** Holds one link at a time: resumes it when it is cut, and makes another when it is lost. */
export class Dialler implements Proxy {
  readonly closed: Promise<ChanmeshError | undefined>;
  peer!: PeerInfo;
  private session: Session | undefined;
  private linkedAt = 0;
  /** Indexes into `targets`: the next to try, and where the session was last reached. */
  private next = 0;
  private home = 0;
  private homeIsDown = false;
  private readonly refusals = new Map<Target, ChanmeshError>();
  /** Cancels the pause or the attempt that is under way. */
  private cancel: (() => void) | undefined;
  private everReady = false;
  private closing: Promise<void> | undefined;
  private over = false;
  private settle!: (error: ChanmeshError | undefined) => void;
  private readonly release: () => void;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly targets: readonly Target[],
    private readonly backoff: Backoff | undefined,
    private readonly onReady: () => void,
  ) {
    this.closed = new Promise((resolve) => (this.settle = resolve));
    this.release = endpoint.whileOpen(
      () => this.close(),
      (error) => this.abort(error),
    );
    this.dial();
  }

  get state(): Proxy['state'] {
    if (this.over) return 'closed';
    if (this.closing) return 'closing';
    return this.session?.neighbour.state === 'open' ? 'open' : 'interrupted';
  }

  close(): Promise<void> {
    // While a link drains it is still resumed, so that a cut at the last moment loses nothing.
    const drained = this.session ? this.session.neighbour.close() : Promise.resolve(this.finish(undefined));
    return (this.closing ??= drained.finally(() => this.closed));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  attach(connection: Connection): Promise<void> {
    return moveLink(this.endpoint, this.session, connection);
  }

  private dial(): void {
    const index = this.next;
    this.next = (index + 1) % this.targets.length;
    this.cancel = attempt(this.endpoint, this.targets[index]!, {
      resume: this.session,
      done: (session) => this.onLinked(session, index),
      failed: (error, reached) => this.onFailed(error, index, reached),
    });
  }

  private dialLater(): void {
    this.cancel?.();
    if (this.backoff) this.cancel = this.endpoint.clock.after(this.backoff.next(), () => this.dial());
  }

  private onLinked(session: Session, index: number): void {
    this.home = this.next = index;
    this.homeIsDown = false;
    this.refusals.clear();
    if (session === this.session) return this.backoff?.reset();
    const { link, neighbour } = (this.session = session);
    this.peer = neighbour.peer;
    this.linkedAt = this.endpoint.clock.now();
    link.watch(() => {
      if (session !== this.session) return;
      if (link.state === 'interrupted') this.dialLater();
      // An attempt that resumes the link is inside this call, and must be let finish.
      else this.endpoint.clock.defer(() => this.stopIfNeedless(session));
    });
    neighbour.ready.then(
      () => {
        this.everReady = true;
        this.onReady();
      },
      () => undefined, // `closed` gives the same reason
    );
    void neighbour.closed.then((error) => this.onEnded(session, error));
  }

  private stopIfNeedless(session: Session): void {
    if (session === this.session && session.link.state !== 'interrupted') this.cancel?.();
  }

  private onFailed(error: ChanmeshError, index: number, reached: boolean): void {
    const { targets, refusals, session } = this;
    const target = targets[index]!;
    this.endpoint.report(error, target.url);
    const first = !this.everReady && !session;
    if ((reached || first) && FINAL_REFUSALS.includes(error.code)) refusals.set(target, error);
    else refusals.delete(target);

    if (first) {
      if (this.next === 0) this.finish([...refusals.values()][0] ?? error);
      else this.dial();
    } else if (refusals.size === targets.length) {
      this.abort(error);
    } else if (session && error.code === 'ERR_RESUME_REFUSED' && (index === this.home || this.homeIsDown)) {
      // Another address not knowing the link proves nothing, unless nobody listens at the link's own.
      this.next = index;
      this.backoff?.reset();
      session.link.fail(error);
    } else {
      if (index === this.home) this.homeIsDown = error.code === 'ERR_CONNECTION_REFUSED';
      this.dialLater();
    }
  }

  private onEnded({ link }: Session, error: ChanmeshError | undefined): void {
    const { backoff } = this;
    this.session = undefined;
    const wanted = this.everReady && !this.over && !this.closing && !link.dismissed;
    if (!backoff || !wanted || (error && !MISHAPS.includes(error.code))) return this.finish(error);
    if (this.endpoint.clock.now() - this.linkedAt > backoff.maxDelay) backoff.reset();
    this.dialLater();
  }

  private abort(error: ChanmeshError): void {
    this.session?.neighbour.abort(error);
    this.finish(error);
  }

  private finish(error: ChanmeshError | undefined): void {
    if (this.over) return;
    this.over = true;
    this.cancel?.();
    this.release();
    this.settle(error);
  }
}
