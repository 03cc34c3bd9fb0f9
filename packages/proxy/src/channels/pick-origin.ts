import { ChanmeshError } from '@chanmesh/router/base';
import { ReplayLog } from '../credit/replay-log.js';
import type { Hop } from '../routing/hop.js';
import { BatchBuilder } from '../wire/batch-builder.js';
import type { Op } from '../wire/ops.js';
import { Binding } from './binding.js';
import { Origin } from './origin.js';

/** The origin of a sender whose policy picks a receiver for each message. Each binding has a log of its own. */
export class PickOrigin extends Origin {
  readonly holdsForSearch = false;
  readonly numbered = 0;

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

  protected bindingsChanged(): void {}

  protected createBinding(hop: Hop, join: Op<'join'>): Binding {
    const log = new ReplayLog(() => new BatchBuilder([binding.format]));
    const binding: Binding = new Binding(this.context, this, this.sender, log, 0, hop, join);
    return binding;
  }
}
