import type { ChanmeshError } from '@chanmesh/router/base';
import type { Target } from '@chanmesh/router/extension';
import type { Site } from '../site.js';
import { BridgeOutlet, natsTarget, type Source } from './bridge-outlet.js';

/** For a sender that NATS cannot carry: a message that has nowhere else to go fails, instead of waiting for ever. */
export class RefusingOutlet extends BridgeOutlet {
  readonly subjects = [];
  readonly fallback: Target;

  constructor(site: Site, sender: Source, error: ChanmeshError) {
    super(site, sender);
    const refuse = (): never => {
      throw error;
    };
    this.fallback = natsTarget(site, () => true, refuse, refuse);
  }

  override push(): void {}
}
