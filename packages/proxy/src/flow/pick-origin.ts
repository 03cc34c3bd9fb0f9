import { ChanmeshError } from '@chanmesh/router/base';
import type { Op } from '../mesh/ops.js';
import { BatchBuilder } from './batch-builder.js';
import type { Binding } from './binding.js';
import { Log } from './log.js';
import { Origin } from './origin.js';
import { Outflow } from './outflow.js';
import { NARROW_WINDOW_BYTES } from './windows.js';

/** The origin of a sender whose policy picks a receiver for each message. Each binding has a log of its own. */
export class PickOrigin extends Origin {
  readonly holdsForSearch = false;
  readonly numbered = 0;

  /** Picking before the search is done would favour the nearest receivers, and move keys. */
  hasRoom(): boolean {
    return !this.holding;
  }

  push(): void {
    throw new ChanmeshError('ERR_UNSUPPORTED', `${this.id.toString()} is not a broadcast sender.`);
  }

  serveSoon(binding?: Binding): void {
    if (binding) this.mesh.agenda.soon(binding);
  }

  serveNow(binding: Binding): void {
    const { flow, hop } = binding;
    flow.log.seal();
    flow.transmit(hop, false, flow.log.sealed);
    flow.log.trim(flow.consumed);
    binding.followUp();
  }

  protected bindingsChanged(): void {}

  protected openFlow({ room }: Op<'join'>, binding: () => Binding): Outflow {
    return new Outflow(new Log(() => new BatchBuilder([binding().format])), 0, room, NARROW_WINDOW_BYTES);
  }
}
