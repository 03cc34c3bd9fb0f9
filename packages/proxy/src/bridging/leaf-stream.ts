import type { Id } from '@chanmesh/router';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import type { Channels } from '../channels/channels.js';
import type { Passer } from '../channels/feed.js';
import type { Bindable } from '../routing/observer.js';
import { Traits } from '../wire/ops.js';

/** A stream of a leaf, to which a bridge binds one receiver at a time. */
export class LeafStream {
  readonly id: Id;
  readonly serial: number;
  readonly duplex: boolean;
  /** Whether it stands for `publish` or for calls. */
  readonly transient: boolean;
  private receiver: ReceiverPort | undefined;

  /** `hub` is as in `Passer`. */
  constructor(
    private readonly stream: Bindable,
    readonly leaf: PeerLink,
    readonly hub: number,
    private readonly channels: Channels,
    private readonly runtime: Runtime,
  ) {
    this.id = stream.id;
    this.serial = stream.serial;
    this.duplex = (stream.traits & Traits.duplex) !== 0;
    this.transient = (stream.traits & Traits.transient) !== 0;
  }

  /** For a receiver. */
  newKey(): number {
    return randomNumber(this.runtime.clock);
  }

  /** Makes the sender's search wait until the result is called, which must happen. For use while it is being announced. */
  holdSearch(): () => void {
    const resume = this.runtime.turns.pause();
    return () => resume();
  }

  bind(receiver: ReceiverPort & Passer): void {
    this.receiver = receiver;
    this.channels.addReceiver(receiver);
    this.rebind();
  }

  /** The stream has a new way, and may have had none. */
  rebind(): void {
    const { receiver } = this;
    if (receiver) this.runtime.turns.change(() => this.stream.bind(receiver), true);
  }

  /** The receiver is not bound again. It must then ask its feeder to leave. */
  unbind(receiver: ReceiverPort): void {
    this.channels.deleteReceiver(receiver);
    if (receiver === this.receiver) this.receiver = undefined;
  }
}
