import type { Id, Kind } from '@chanmesh/router';
import type { RouterPort } from '@chanmesh/router/extension';
import { IdPolicy } from '../../policy/id-policy.js';
import type { PeerOptions } from '../../policy/options.js';
import { type Op, Roles } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import type { Gaps } from '../flow/gaps.js';
import { Keep, type KeepContext } from './keep.js';

/** How many closed hubs' clients may be coming back at once. */
const MAX_REUNIONS = 4;
const MAX_EARLY_IDS = 256;
const NO_OPTIONS: PeerOptions<Kind> = {};

export interface ReturnsContext extends KeepContext {
  readonly port: Pick<RouterPort, 'kind' | 'fault'>;
  readonly gaps: Pick<Gaps, 'cutOff' | 'tell'>;
  readonly facts: { readonly streamsOnly: boolean };
  review(adjacency: Adjacency): void;
}

/** The clients of one hub that has closed, as they come back. */
interface Reunion {
  /** How many that receive, and that publish, are still away. */
  receivers: number;
  publishers: number;
  /** Present while a receiver is away, or has yet to be given what is kept. */
  keep: Keep | undefined;
  /** Whether a publisher has said that it lost some of its messages. */
  spoilt: boolean;
  /** The ids that this router had published on when the first came back, and so kept nothing of. */
  readonly missed: readonly Id[] | 'many';
  readonly back: Map<string, Adjacency>;
  readonly cancelExpiry: () => void;
}

/** At a hub that has just started: keeps what is published until the clients of the one before it are all back. */
export class Returns {
  private readonly reunions = new Map<string, Reunion>();
  /** The links that take no runs yet: each until it has greeted, and one that returns until it has had what is kept. */
  private readonly gated = new Map<Adjacency, Reunion | undefined>();

  private ownIds: Id[] | 'many' = [];

  constructor(private readonly context: ReturnsContext) {}

  /** How many clients that receive have yet to come back. */
  get stillAway(): number {
    return [...this.reunions.values()].reduce((sum, { receivers }) => sum + Math.max(0, receivers), 0);
  }

  /** This router is publishing on an id that it has not used lately. */
  notePublished(id: Id): void {
    const { ownIds } = this;
    if (ownIds === 'many' || ownIds.some(({ value }) => value === id.value)) return;
    if (ownIds.push(id) > MAX_EARLY_IDS) this.ownIds = 'many';
  }

  linking(adjacency: Adjacency): void {
    if (this.reunions.size === 0 || adjacency.gated) return;
    adjacency.setGated(true);
    this.gated.set(adjacency, undefined);
  }

  /** `patience` is how long to wait for the others, and 0 unless the link's listener has just started. */
  onReturning(op: Op<'returning'>, from: Adjacency, patience: number): void {
    const welcome = patience > 0 && from.peerNumber === undefined && !this.gated.get(from);
    const reunion = this.reunions.get(op.router) ?? (welcome ? this.open(op, from, patience) : undefined);
    const known = !reunion || reunion.back.has(from.peerName) || from.peerNumber !== undefined;
    const whole = !known && !reunion.spoilt && reunion.keep?.whole !== false;
    from.link.send(0, { op: 'welcome', whole });
    if (known) return;
    reunion.back.set(from.peerName, from);
    if (op.roles & Roles.receives) reunion.receivers--;
    if (op.roles & Roles.publishes) reunion.publishers--;
    if (!reunion.keep) return;
    this.gated.set(from, reunion);
    from.setGated(true);
    from.setKeptFrom(true);
  }

  /** A link's peer says that messages are missing, which those who are still away must hear too. */
  onGap(): void {
    for (const reunion of this.reunions.values()) reunion.spoilt = true;
  }

  /** `publish` has changed to streams. */
  onStreams(): void {
    for (const { keep } of this.reunions.values()) keep?.noteBypass();
  }

  review(adjacency: Adjacency): void {
    const { gated, context } = this;
    if (!gated.has(adjacency) || adjacency.peerNumber === undefined) return;
    const reunion = gated.get(adjacency);
    if (reunion && adjacency.carriage === 'pending') return;
    gated.delete(adjacency);
    context.seal();
    adjacency.setGated(false);
    context.review(adjacency);
    if (!reunion) return;
    // On a cycle, it may have had them by another way.
    const replays = reunion.keep?.whole === true && adjacency.carriage === 'carrying';
    if (replays) reunion.keep!.replay(adjacency);
    const mayMiss = !replays && (reunion.back.size > 1 || adjacency.carriage !== 'held');
    const { missed } = reunion;
    const late = missed === 'many' || missed.some((id) => context.routes.crossing(id, adjacency));
    if (mayMiss || late || reunion.keep?.bypassed) context.gaps.tell(adjacency, 0);
    this.checkComplete(reunion);
  }

  forget(adjacency: Adjacency): void {
    const reunion = this.gated.get(adjacency);
    this.gated.delete(adjacency);
    if (reunion) reunion.receivers++;
  }

  /** Gives up what is kept, and tells its publishers: memory is short, or the router is closing. */
  shed(): void {
    for (const { keep } of this.reunions.values()) keep?.giveUp();
  }

  /** The router has closed. */
  stop(): void {
    for (const name of [...this.reunions.keys()]) this.end(name);
  }

  private open(
    { router, receivers, publishers }: Op<'returning'>,
    { link }: Adjacency,
    patience: number,
  ): Reunion | undefined {
    const { context, reunions } = this;
    if (reunions.size >= MAX_REUNIONS) return undefined;
    const keep = new Keep(
      context,
      link,
      new IdPolicy(context.port, link.title, NO_OPTIONS),
      true,
      'everything',
    );
    if (context.facts.streamsOnly) keep.noteBypass();
    const expire = (): void => context.turns.change(() => this.end(router));
    const cancelExpiry = context.clock.after(patience, expire, true);
    const reunion = {
      receivers,
      publishers,
      keep,
      spoilt: false,
      missed: this.ownIds === 'many' ? this.ownIds : [...this.ownIds],
      back: new Map<string, Adjacency>(),
      cancelExpiry,
    };
    reunions.set(router, reunion);
    return reunion;
  }

  private checkComplete(reunion: Reunion): void {
    if (reunion.receivers <= 0 && ![...this.gated.values()].includes(reunion)) this.stopKeeping(reunion);
  }

  private stopKeeping(reunion: Reunion): void {
    reunion.keep?.close();
    reunion.keep = undefined;
    for (const adjacency of reunion.back.values()) {
      adjacency.setKeptFrom(false);
      this.context.review(adjacency);
    }
  }

  private end(name: string): void {
    const reunion = this.reunions.get(name);
    if (!reunion) return;
    this.reunions.delete(name);
    reunion.cancelExpiry();
    reunion.keep?.giveUp();
    this.stopKeeping(reunion);
    if (reunion.publishers > 0) this.context.gaps.cutOff(undefined, []);
  }
}
