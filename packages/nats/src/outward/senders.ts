import type {
  BridgeReceiver,
  Gateway,
  LeafStream,
  Numbering,
  Passage,
  Relaying,
} from '@chanmesh/proxy/extension';
import { type Id, random, roundRobin } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { RouterPort, SenderPort } from '@chanmesh/router/extension';
import type { IdMapper } from '../id-mapper.js';
import type { Name } from '../wire/subjects.js';
import type { BridgeOutlet } from './bridge-outlet.js';
import type { Broadcaster } from './broadcast-outlet.js';
import type { Caller, CallOutlet } from './call-outlet.js';
import type { GroupOutlet, GroupSender } from './group-outlet.js';
import { LeafCaller } from './leaf-caller.js';
import { LeafSender } from './leaf-sender.js';
import type { Requests, Share } from './requests.js';

/** Makes each kind of outlet. */
export interface OutletFactory {
  broadcast(sender: Broadcaster, name: Name, numbering: Numbering): BridgeOutlet;
  group(sender: SenderPort, name: Name, serial: number): GroupOutlet;
  leafGroup(sender: GroupSender, name: Name, stream: LeafStream): GroupOutlet;
  call(sender: Caller, name: Name): CallOutlet;
  refusing(sender: SenderPort, error: ChanmeshError): BridgeOutlet;
}

/** The outward half of a bridge: an outlet for each sender that crosses. */
export class BridgedSenders {
  private readonly outlets = new Set<BridgeOutlet>();
  /** The outlets that are on the router's own senders. */
  private readonly attached = new Map<BridgeOutlet, SenderPort>();
  private readonly shares = new WeakMap<LeafStream['leaf'], Share>();

  constructor(
    private readonly ids: IdMapper,
    private readonly make: OutletFactory,
    private readonly requests: Requests,
    private readonly gateway: Pick<Gateway, 'numberingOf'>,
    private readonly port: Pick<RouterPort, 'fault'>,
  ) {}

  /** Whether any call awaits its reply. */
  get calling(): boolean {
    return this.requests.size > 0;
  }

  attach(sender: SenderPort): void {
    let outlet: BridgeOutlet;
    try {
      const name = this.ids.nameOf(sender.id);
      if (!name) return;
      outlet = this.outletFor(sender, name);
    } catch (error) {
      this.port.fault(error as Error);
      // A job must be able to wait for a worker here or over a link, also between attempts.
      if (sender.broadcast || sender.retries) return;
      outlet = this.make.refusing(sender, error as ChanmeshError);
    }
    this.attached.set(this.add(outlet), sender);
    sender.addOutlet(outlet);
  }

  /** If NATS cannot name the id, each message is refused, so that the leaf hears of it too. */
  outletForLeaf(receiver: BridgeReceiver): Passage | undefined {
    try {
      const name = this.ids.nameOf(receiver.id);
      return name && this.add(this.make.broadcast(receiver, name, receiver));
    } catch (error) {
      const refuse = (): never => {
        throw error;
      };
      return { hasRoom: () => true, push: refuse, close: (done) => done() };
    }
  }

  /** For a leaf's caller or round-robin sender. `refused` is told of a value that NATS cannot carry. */
  relay(stream: LeafStream, refused: (error: unknown) => void): Relaying | undefined {
    const { make, shares } = this;
    const name = this.nameForLeaf(stream.id);
    if (!name) return undefined;
    if (!stream.duplex)
      return new LeafSender(stream, refused, (sender) => this.add(make.leafGroup(sender, name, stream)));
    const share = shares.get(stream.leaf) ?? { calls: 0 };
    shares.set(stream.leaf, share);
    return new LeafCaller(stream, share, (caller) => this.add(make.call(caller, name)));
  }

  interrupted(): void {
    this.requests.failAll('ERR_LINK_LOST', 'was cut off, as the connection to NATS broke. It may have run');
  }

  resumed(): void {
    for (const outlet of [...this.outlets]) outlet.resumed();
  }

  /** Resolves when the server has what was accepted, and calls are answered. */
  async drain(): Promise<void> {
    const published = [...this.attached.values()].filter(publishes);
    await Promise.all(published.map((sender) => new Promise<void>((resolve) => sender.afterQueued(resolve))));
    const outlets = [...this.outlets];
    this.detach();
    await Promise.all([this.requests.drain(), ...outlets.map((outlet) => outlet.finish())]);
  }

  /** `why` is the reason given for published messages that still wait for NATS. */
  close(why: string): void {
    for (const [outlet, sender] of this.attached)
      if (publishes(sender) && sender.queued > 0 && outlet.targets.size > 0) outlet.lost(sender.queued, why);
    this.detach();
    this.requests.close();
    for (const outlet of [...this.outlets]) outlet.stop();
  }

  private nameForLeaf(id: Id): Name | undefined {
    try {
      return this.ids.nameOf(id);
    } catch (error) {
      this.port.fault(error as Error);
      return undefined;
    }
  }

  private detach(): void {
    const attached = [...this.attached];
    this.attached.clear();
    for (const [outlet, sender] of attached) sender.removeOutlet(outlet);
  }

  private outletFor(sender: SenderPort, name: Name): BridgeOutlet {
    if (sender.duplex) return this.make.call(sender, name);
    const numbering = this.gateway.numberingOf(sender);
    if (sender.broadcast) return this.make.broadcast(sender, name, numbering);
    if (sender.retries)
      throw unsupported(sender, 'cannot honour retry, as it never says whether a job was done');
    if (sender.dispatch === roundRobin || sender.dispatch === random)
      return this.make.group(sender, name, numbering.serial);
    throw unsupported(
      sender,
      'carries broadcast, roundRobin and random but not byKey or a policy of your own',
    );
  }

  private add<Added extends BridgeOutlet>(outlet: Added): Added {
    const { outlets, attached } = this;
    outlets.add(outlet);
    outlet.whenClosed(() => {
      outlets.delete(outlet);
      attached.delete(outlet);
    });
    return outlet;
  }
}

/** Whether it stands for `publish`, so that what waits in it counts as accepted. */
function publishes({ transient, duplex }: SenderPort): boolean {
  return transient && !duplex;
}

/** `why` continues "NATS, which". */
function unsupported(sender: SenderPort, why: string): ChanmeshError {
  const id = sender.id.toString();
  const message = `The sender on ${id} cannot cross NATS, which ${why}. Link the routers, and keep the id off the bridge with a filter.`;
  return new ChanmeshError('ERR_UNSUPPORTED', message, { id });
}
