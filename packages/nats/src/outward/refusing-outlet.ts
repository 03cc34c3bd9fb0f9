import type { ChanmeshError } from '@chanmesh/router/base';
import type { Target } from '@chanmesh/router/extension';
import { BridgeOutlet, type Egress, natsTarget, type OutletSender } from './bridge-outlet.js';

/** For a sender that NATS cannot carry: a message that has nowhere else to go fails, instead of waiting for ever. */
export class RefusingOutlet extends BridgeOutlet {
  readonly fallback: Target;

  constructor(egress: Egress, sender: OutletSender, error: ChanmeshError) {
    super(egress, sender);
    const refuse = (): never => {
      throw error;
    };
    this.fallback = natsTarget(this.clock, () => true, refuse, refuse);
  }

  override push(): void {}
}
