import type { Id } from '@chanmesh/router';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Turns } from '../changes/turns.js';
import type { Channels } from '../channels/channels.js';
import type { Passer } from '../channels/feed.js';
import type { Bindable } from '../routing/observer.js';
import { Traits } from '../wire/ops.js';

/** A leaf's caller, or its sender that may pick any receiver. A bridge binds receivers of its own making to it. */
export class LeafStream {
  readonly id: Id;
  readonly serial: number;
  readonly duplex: boolean;
  /** Whether it stands for `publish` or for calls. */
  readonly transient: boolean;

  constructor(
    private readonly stream: Bindable,
    readonly leaf: PeerLink,
    private readonly channels: Channels,
    private readonly turns: Turns,
  ) {
    this.id = stream.id;
    this.serial = stream.serial;
    this.duplex = (stream.traits & Traits.duplex) !== 0;
    this.transient = (stream.traits & Traits.transient) !== 0;
  }

  /** Makes the sender's search wait until the result is called, which must happen. For use while it is being announced. */
  holdSearch(): () => void {
    const resume = this.turns.pause();
    return () => resume();
  }

  bind(receiver: ReceiverPort & Partial<Passer>): void {
    this.channels.addReceiver(receiver);
    this.turns.change(() => this.stream.bind(receiver), true);
  }

  /** The receiver is not bound again. It must then ask its feeder to leave. */
  unbind(receiver: ReceiverPort): void {
    this.channels.deleteReceiver(receiver);
  }
}
