import type { Runtime } from '../../changes/runtime.js';
import { RouterFlags } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import type { LinkState } from './graph.js';
import type { LinkStates } from './link-states.js';

/** For each link to a relay, how many milliseconds news that is put off may wait. */
const DELAY_PER_LINK = 10;
const TRANSIENT = RouterFlags.changing | RouterFlags.repairing;

/**
 * Passes link states on. A relay whose only link to a relay leads here is a stub, and can be on no cycle. Where there
 * are many, each hears of the others' coming and going only now and then, or a hub would pay the square of them.
 */
export class Gossip {
  /** The fewest links to relays at which stubs are spared. */
  static readonly MANY: number = 16;
  /** For each stub that lacks news: how many states had been learnt when it last had them all. */
  private readonly behind = new Map<BusLink, number>();
  /** The links whose peers were last told that the mesh is changing. */
  private readonly alerted = new WeakSet<BusLink>();
  private outline = '';
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly states: Pick<LinkStates, 'graph' | 'learnt' | 'since'>,
    private readonly links: ReadonlyMap<BusLink, unknown>,
  ) {}

  /**
   * A state goes ahead of all that follows from it. Its relay's own neighbours are told by that relay, which waits for
   * them; and nothing follows from the end of a change, so they need no second copy of that.
   */
  spread(state: LinkState, before: LinkState | undefined, from: BusLink | undefined): void {
    const { links, behind, alerted } = this;
    const { graph, learnt } = this.states;
    const outline = links.size >= Gossip.MANY ? graph.outline() : '';
    const minor = outline !== '' && outline === this.outline;
    const settling = before !== undefined && endsChange(before, state);
    const changing = graph.anyHas(RouterFlags.changing);
    this.outline = outline;
    for (const to of links.keys()) {
      const { link, peerName } = to;
      if (minor && (changing || !alerted.has(to)) && this.isIdleStub(to)) {
        if (!behind.has(to)) behind.set(to, learnt - 1);
        continue;
      }
      if (changing) alerted.add(to);
      else alerted.delete(to);
      if (behind.has(to)) this.catchUp(to);
      else if (to === from || peerName === state.router) continue;
      else if (!from || !state.peers.includes(peerName)) link.tell(0, { op: 'links', ...state });
      else if (!settling) link.send(0, { op: 'links', ...state });
    }
    if (behind.size > 0) this.catchUpLater();
  }

  forget(link: BusLink): void {
    this.behind.delete(link);
    if (this.behind.size > 0) return;
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  private isIdleStub({ peerName, outbound }: BusLink): boolean {
    const state = this.states.graph.members.get(peerName);
    return outbound.state === 'carrying' && state?.peers.length === 1 && !(state.flags & TRANSIENT);
  }

  private catchUp(to: BusLink): void {
    for (const state of this.states.since(this.behind.get(to)!))
      if (state.router !== to.peerName) to.link.tell(0, { op: 'links', ...state });
    this.forget(to);
  }

  private catchUpLater(): void {
    const { clock, turns } = this.runtime;
    const catchUp = (): void => {
      const changing = this.states.graph.anyHas(RouterFlags.changing);
      for (const to of [...this.behind.keys()]) {
        if (changing) this.alerted.add(to);
        this.catchUp(to);
      }
    };
    this.cancelTimer ??= clock.after(DELAY_PER_LINK * this.links.size, () => turns.run(catchUp), true);
  }
}

function endsChange(before: LinkState, after: LinkState): boolean {
  return (
    (before.flags & ~TRANSIENT) === after.flags &&
    before.bridges === after.bridges &&
    String([before.absent, before.holding]) === String([after.absent, after.holding]) &&
    before.peers.join() === after.peers.join()
  );
}
