import { ChanmeshError } from '@chanmesh/router/base';
import type { Target } from '@chanmesh/router/extension';
import { ReplayLog } from '../credit/replay-log.js';
import type { Hop } from '../routing/hop.js';
import { BatchBuilder } from '../wire/batch-builder.js';
import type { Op } from '../wire/ops.js';
import { Binding } from './binding.js';
import { Origin } from './origin.js';

const MAX_WEIGHT = 1000;

/** The origin of a sender whose policy picks a receiver for each message. Each binding has a log of its own. */
export class PickOrigin extends Origin {
  readonly holdsForSearch = false;
  readonly numbered = 0;
  /** For each bridge, the further turns that it gets. One route carries them all, so that they stay in order. */
  private doubles: Map<Binding, Target[]> | undefined;
  private weighted: Set<Target> | undefined;

  override get targets(): ReadonlySet<Target> {
    const { open, doubles } = this;
    if (!doubles?.size) return open;
    return (this.weighted ??= new Set([...open, ...[...doubles.values()].flat()]));
  }

  override setWeight(binding: Binding, count: number): void {
    if (!this.open.has(binding)) return;
    const length = Math.min(count, MAX_WEIGHT) - 1;
    (this.doubles ??= new Map()).set(
      binding,
      Array.from({ length }, () => doubleOf(binding)),
    );
    this.weighted = undefined;
    this.sender.audienceChanged();
  }

  override retire(binding: Binding): void {
    this.doubles?.delete(binding);
    this.weighted = undefined;
    super.retire(binding);
  }

  /** Picking before the search is done would favour the nearest receivers, and move keys. */
  hasRoom(): boolean {
    return this.state.search !== 'holding';
  }

  push(): void {
    throw new ChanmeshError('ERR_UNSUPPORTED', `${this.id.toString()} is not a broadcast sender.`);
  }

  serveSoon(binding?: Binding): void {
    if (binding) this.context.scheduler.soon(binding);
  }

  serveNow(binding: Binding): void {
    binding.sendOwn();
  }

  setLive(): void {}

  protected bindingsChanged(): void {
    this.weighted = undefined;
  }

  protected createBinding(hop: Hop, join: Op<'join'>): Binding {
    const log = new ReplayLog(() => new BatchBuilder([binding.format]));
    const binding: Binding = new Binding(this.context, this, this.sender, log, 0, hop, join);
    return binding;
  }
}

function doubleOf(binding: Binding): Target {
  return {
    key: binding.key,
    member: binding.member,
    get ready() {
      return binding.ready;
    },
    push: (value, from) => binding.push(value, from),
    lineFrom: () => binding.lineFrom(),
  };
}
