import type { Connection } from '@chanmesh/link';
import type { CloseOptions, PeerInfo } from '@chanmesh/router';
import {
  type Backoff,
  type ChanmeshError,
  closeWithin,
  detached,
  type ErrorCode,
} from '@chanmesh/router/base';
import type { Reconnection } from '../bus/leaf/reconnection.js';
import type { Endpoint, Session } from './endpoint.js';
import { Move } from './move.js';
import { moveLink } from './move-link.js';
import { aborted, type Proxy } from './proxy.js';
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

/** Stands for the target of a link that has been moved from. */
const LEFT = -1;
/** How often it asks a balancer again for the hub that has its link. */
const MAX_REDIRECTS = 16;
/** In milliseconds: the least pause as `resumeTimeout` nears, and the least time that an attempt then gets. */
const LEAST_PAUSE = 50;
const LEAST_ATTEMPT = 1000;

/** The pauses between attempts: once there has been a link, and before. Without them it does not try again. */
export interface Persistence {
  readonly backoff: Backoff | undefined;
  readonly firstBackoff: Backoff | undefined;
}

/** Holds one link: resumes it when it is cut, moves when its listener closes, and makes another when it is lost. */
export class Dialler implements Proxy {
  readonly closed: Promise<ChanmeshError | undefined>;
  peer!: PeerInfo;
  private session: Session | undefined;
  /** While it moves: the search, and the other of its two links. That is the new one until this is ready, then the old. */
  private move: Move | undefined;
  private readonly others = new Map<Session, number>();
  private readonly reconnection: Reconnection | undefined;
  private readonly backoff: Backoff | undefined;
  private readonly firstBackoff: Backoff | undefined;
  private linkedAt = 0;
  /** When its peer will give up the link or the messages that it keeps, if it is without a connection. */
  private deadline = Infinity;
  private redirects = 0;
  /** Indexes into `targets`: the next to try, and where the session was last reached. */
  private next = 0;
  private home = 0;
  private homeIsDown = false;
  private readonly refusals = new Map<Target, ChanmeshError>();
  /** The targets that have refused one token since there was last a link. */
  private readonly doubted = new Set<Target>();

  /** Cancels the pause or the attempt that is under way. */
  private cancel: (() => void) | undefined;
  private attempting = false;
  private connectedAt = -Infinity;
  /** In milliseconds, of the latest that succeeded. */
  private lastAttemptTook = 0;
  private onAttemptOver: (() => void) | undefined;
  private everReady = false;
  private closing: Promise<void> | undefined;
  private over = false;
  private settle!: (error: ChanmeshError | undefined) => void;
  private readonly release: () => void;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly targets: readonly Target[],
    { backoff, firstBackoff }: Persistence,
    private readonly onReady: () => void,
  ) {
    this.closed = new Promise((resolve) => (this.settle = resolve));
    this.backoff = backoff;
    this.firstBackoff = firstBackoff;
    this.reconnection = backoff && endpoint.neighbours.reconnection(endpoint.settings.resumeTimeout);
    this.release = endpoint.whileOpen({
      keepsMessages: () => this.reconnection?.holdsAny === true,
      missingLink: () =>
        this.session ? undefined : { peerName: this.peer?.name, options: endpoint.peerOptions },
      relink: () => this.relink(),
      close: () => this.close(),
      abort: (error) => this.fail(error),
    });
    this.dial();
  }

  get state(): Proxy['state'] {
    if (this.over) return 'closed';
    if (this.closing) return 'closing';
    return this.session?.neighbour.state === 'open' ? 'open' : 'interrupted';
  }

  close(options?: CloseOptions): Promise<void> {
    return closeWithin(
      options,
      () => (this.closing ??= this.drain().finally(() => this.closed)),
      (error) => this.fail(error),
    );
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  abort(): void {
    this.fail(aborted());
  }

  async refilter(): Promise<void> {
    const sessions = [...this.others.keys(), ...(this.session ? [this.session] : [])];
    await Promise.all(sessions.map(({ neighbour }) => neighbour.refilter()));
  }

  attach(connection: Connection): Promise<void> {
    return moveLink(this.endpoint, this.session, connection);
  }

  private relink(): Promise<void> | undefined {
    const { session } = this;
    if (!this.everReady || this.closing || session?.neighbour.isReady) return undefined;
    if (!session && !this.attempting) detached(() => this.dial());
    const earlier = this.onAttemptOver;
    const { clock, settings } = this.endpoint;
    return new Promise((resolve) => {
      // A link that is being made is waited for as long as it gets on. Each step takes a round trip or two.
      const patience = 2 * settings.timeouts.stall + this.lastAttemptTook;
      const look = (): void => {
        const left =
          this.session?.neighbour.link.silent === false
            ? patience
            : this.connectedAt + patience - clock.now();
        if (left > 0) cancel = clock.after(left, look);
        else this.endAttempt();
      };
      let cancel = clock.after(patience, look);
      this.onAttemptOver = () => {
        cancel();
        earlier?.();
        resolve();
      };
    });
  }

  private endAttempt(): void {
    this.onAttemptOver?.();
    this.onAttemptOver = undefined;
  }

  private dial(): void {
    this.cancel?.();
    this.attempting = true;
    const index = this.next;
    this.next = (index + 1) % this.targets.length;
    const { clock } = this.endpoint;
    const began = clock.now();
    const giveUp = attempt(this.endpoint, this.targets[index]!, {
      resume: this.session,
      seeksHome: this.session && index === this.home && this.redirects < MAX_REDIRECTS,
      history: { reconnection: this.reconnection },
      connected: () => (this.connectedAt = clock.now()),
      done: (session) => {
        stopWaiting?.();
        this.lastAttemptTook = clock.now() - began;
        this.onLinked(session, index);
      },
      failed: (error, reached) => (stopWaiting?.(), this.onFailed(error, index, reached)),
    });
    // An attempt that hangs must not use up the time that is left.
    const share = Math.max((this.deadline - began) / 2, LEAST_ATTEMPT + 2 * this.lastAttemptTook);
    const stopWaiting =
      began + share < this.deadline ? clock.after(share, () => this.dial(), true) : undefined;
    this.cancel = () => (stopWaiting?.(), giveUp());
  }

  /** The pauses grow, but never past half of the time that is left, so that a peer which is back in time is found in time. */
  private dialLater(): void {
    const { clock, settings } = this.endpoint;
    const { session } = this;
    this.cancel?.();
    this.attempting = false;
    const backoff = this.everReady || session ? this.backoff : this.firstBackoff;
    if (!backoff) return;
    if (this.everReady && this.deadline === Infinity)
      this.deadline = clock.now() + (session?.link.terms ?? settings).resumeTimeout;
    const half = (this.deadline - clock.now()) / 2;
    const longest = half > 0 ? Math.max(half, LEAST_PAUSE, backoff.minDelay) : Infinity;
    this.cancel = clock.after(Math.min(backoff.next(), longest), () => this.dial());
  }

  /** While a link drains it is still resumed, so that a cut at the last moment loses nothing. */
  private async drain(): Promise<void> {
    const { session, others } = this;
    this.move?.stop();
    // What is kept goes by a link that is about to be ready.
    const arriving = [...others.keys(), ...(session ? [session] : [])].filter(
      ({ neighbour }) => neighbour.state === 'open',
    );
    if (this.reconnection?.holdsAny || others.size > 0)
      await Promise.allSettled(arriving.map(({ neighbour }) => neighbour.ready));
    const sessions = [...others.keys(), ...(this.session ? [this.session] : [])];
    const lost = this.reconnection?.close(false);
    if (sessions.length === 0) this.finish(undefined);
    await Promise.all(sessions.map(({ neighbour }) => neighbour.close()));
    if (lost) throw lost;
  }

  private onLinked(session: Session, index: number): void {
    const resumed = session === this.session;
    if (!resumed) this.watch(session);
    this.adopt(session, index);
    if (resumed) this.backoff?.reset();
  }

  private adopt(session: Session, index: number): void {
    this.home = this.next = index;
    this.homeIsDown = false;
    this.deadline = Infinity;
    this.redirects = 0;
    this.refusals.clear();
    this.doubted.clear();

    if (session === this.session) return;
    this.session = session;
    this.peer = session.neighbour.peer;
    this.linkedAt = this.endpoint.clock.now();
    if (session.link.state === 'interrupted') this.dialLater();
  }

  private watch(session: Session): void {
    const { link, neighbour } = session;
    link.watch(() => {
      if (session !== this.session) return;
      if (link.state === 'interrupted') this.dialLater();
      // An attempt that resumes the link is inside this call, and must be let finish.
      else this.endpoint.clock.defer(() => this.stopIfNeedless(session));
    });
    const ready = neighbour.ready.then(
      () => {
        this.everReady = true;
        this.endAttempt();
        if (session !== this.session) this.switchTo(session);
        this.onReady();
      },
      () => undefined, // `closed` gives the same reason
    );
    let moving: Promise<Move | undefined> | undefined;
    const onLeaving = (others: boolean): void => {
      moving ??= ready.then(() => this.moveFrom(session));
      if (!others) void moving.then((move) => move?.hurry());
    };
    if (this.reconnection) neighbour.whenLeaving(onLeaving);
    void neighbour.closed.then((error) => this.onEnded(session, error));
  }

  /** One move at a time: the link that it last left must be over first. */
  private async moveFrom(from: Session): Promise<Move | undefined> {
    await Promise.all(Array.from(this.others.keys(), ({ neighbour }) => neighbour.closed));
    await this.endpoint.neighbours.relink();
    if (from !== this.session || this.closing || this.over) return undefined;
    this.move = new Move(this.endpoint, this.targets, this.home, from, this.reconnection!, {
      linked: (session, index) => {
        this.others.set(session, index);
        this.watch(session);
      },
    });
    return this.move;
  }

  private switchTo(session: Session): void {
    const index = this.others.get(session);
    if (index === undefined) return;
    this.others.delete(session);
    if (this.session) this.others.set(this.session, LEFT);
    this.cancel?.();
    this.move = undefined;
    this.adopt(session, index);
  }

  private stopIfNeedless(session: Session): void {
    if (session === this.session && session.link.state !== 'interrupted') this.cancel?.();
  }

  private onFailed(error: ChanmeshError, index: number, reached: boolean): void {
    const { targets, refusals, session } = this;
    const target = targets[index]!;
    this.endpoint.report(error, target.url);
    this.endAttempt();
    const first = !this.everReady && !session;
    // A token that is fetched may have gone stale on its way, so one refusal is not the last word.
    if (
      error.code === 'ERR_AUTH' &&
      reached &&
      this.endpoint.fetchesToken &&
      !first &&
      !this.doubted.has(target)
    ) {
      this.doubted.add(target);
      this.next = index;
      return this.dial();
    }
    if ((reached || (first && !this.firstBackoff)) && FINAL_REFUSALS.includes(error.code))
      refusals.set(target, error);
    else refusals.delete(target);

    if (first) {
      if (this.next !== 0) this.dial();
      else if (this.firstBackoff && refusals.size < targets.length) this.dialLater();
      else this.finish([...refusals.values()][0] ?? error);
    } else if (refusals.size === targets.length) {
      this.fail(error);
    } else if (session && error.code === 'ERR_RESUME_REFUSED' && (index === this.home || this.homeIsDown)) {
      // Another address not knowing the link proves nothing, unless nobody listens at the link's own.
      this.next = index;
      this.backoff?.reset();
      session.link.fail(error);
    } else if (
      session &&
      reached &&
      error.code === 'ERR_CONNECTION' &&
      index === this.home &&
      this.redirects++ < MAX_REDIRECTS
    ) {
      this.next = index;
      target.unstick?.();
      this.dial();
    } else {
      if (index === this.home) this.homeIsDown = error.code === 'ERR_CONNECTION_REFUSED';
      this.dialLater();
    }
  }

  private onEnded(session: Session, error: ChanmeshError | undefined): void {
    const { others } = this;
    const { dismissed } = session.link;
    if (session !== this.session) {
      if (others.get(session) !== LEFT) this.move?.retry();
      others.delete(session);
      return this.closing && !this.session && others.size === 0 ? this.finish(error) : undefined;
    }
    this.session = undefined;
    this.deadline = Infinity;
    this.move?.stop();
    const [arriving] = [...others].find(([, index]) => index !== LEFT) ?? [];
    if (arriving && !dismissed) return this.switchTo(arriving);
    const backoff = this.everReady ? this.backoff : this.firstBackoff;
    const wanted = !this.over && !this.closing && !dismissed;
    if (dismissed) this.reconnection?.close(true);
    const expired = error?.code === 'ERR_AUTH' && this.endpoint.fetchesToken;
    if (!backoff || !wanted || (error && !MISHAPS.includes(error.code) && !expired))
      return this.finish(error);
    // Only links that keep failing slow it down. A hub that has closed in good order is expected back.
    if (!error || this.endpoint.clock.now() - this.linkedAt > backoff.maxDelay) backoff.reset();
    this.dialLater();
  }

  private fail(error: ChanmeshError): void {
    this.reconnection?.close(false);
    this.session?.neighbour.abort(error);
    this.finish(error);
    for (const { neighbour } of this.others.keys()) neighbour.abort(error);
  }

  private finish(error: ChanmeshError | undefined): void {
    if (this.over) return;
    this.over = true;
    this.cancel?.();
    this.move?.stop();
    this.reconnection?.close(false);
    for (const { neighbour } of this.others.keys()) neighbour.close().catch(() => undefined);
    this.release();
    this.settle(error);
  }
}
