import type { Exit } from '@chanmesh/proxy/extension';
import { type Id, random, roundRobin } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { isSystemId, type Outlet, restamp, type SenderPort } from '@chanmesh/router/extension';
import type { Site } from '../site.js';
import type { Name } from '../wire/subjects.js';
import { Arrivals } from './arrivals.js';
import type { BridgeOutlet } from './bridge-outlet.js';
import { BroadcastOutlet } from './broadcast-outlet.js';
import { CallOutlet } from './call-outlet.js';
import { GroupOutlet } from './group-outlet.js';
import { RefusingOutlet } from './refusing-outlet.js';
import { Requests } from './requests.js';

/** The outward half of a bridge: an outlet for each sender that crosses. */
export class Senders {
  private readonly arrivals: Arrivals;
  private readonly requests: Requests;
  private readonly outlets = new Set<BridgeOutlet>();
  private readonly bySubject = new Map<string, BridgeOutlet[]>();
  /** The outlets that are on the router's own senders. */
  private readonly attached = new Map<BridgeOutlet, SenderPort>();

  constructor(private readonly site: Site) {
    this.arrivals = new Arrivals(site);
    this.requests = new Requests(site);
  }

  attach(sender: SenderPort): void {
    let outlet: BridgeOutlet;
    try {
      const name = this.nameOf(sender.id);
      if (!name) return;
      outlet = this.outletFor(sender, name);
    } catch (error) {
      this.site.port.fault(error as Error);
      if (sender.broadcast) return;
      outlet = new RefusingOutlet(this.site, sender, error as ChanmeshError);
    }
    this.attached.set(this.add(outlet), sender);
    sender.addOutlet(outlet);
  }

  outletForLeaf(exit: Exit): Outlet | undefined {
    try {
      const name = this.nameOf(exit.id);
      return name && this.add(new BroadcastOutlet(this.site, exit, name, exit));
    } catch (error) {
      this.site.port.fault(error as Error);
      return undefined;
    }
  }

  /** The server refused a message. Returns whether the subject is a sender's. */
  denied(subject: string, why: string): boolean {
    const outlet = this.bySubject.get(subject)?.at(-1);
    outlet?.denied(why);
    return outlet !== undefined;
  }

  interrupted(): void {
    this.requests.failAll('ERR_LINK_LOST', 'was cut off, as the connection to NATS broke. It may have run');
  }

  resumed(): void {
    for (const outlet of [...this.outlets]) outlet.resumed();
  }

  /** Resolves when the server has what was accepted, and calls are answered. */
  async drain(): Promise<void> {
    const published = [...this.attached.values()].filter(({ transient, duplex }) => transient && !duplex);
    await Promise.all(published.map((sender) => new Promise<void>((resolve) => sender.afterQueued(resolve))));
    const outlets = [...this.outlets];
    this.detach();
    await Promise.all([this.requests.drain(), ...outlets.map((outlet) => outlet.finish())]);
  }

  close(): void {
    this.detach();
    this.requests.close();
    for (const outlet of [...this.outlets]) outlet.stop();
  }

  private detach(): void {
    const attached = [...this.attached];
    this.attached.clear();
    for (const [outlet, sender] of attached) sender.removeOutlet(outlet);
  }

  private nameOf(id: Id): Name | undefined {
    const outer = isSystemId(id) ? undefined : this.site.crossing.senderOut(id);
    return outer && this.site.subjects.nameOf(restamp(outer, { type: id.type }, 'local'));
  }

  private outletFor(sender: SenderPort, name: Name): BridgeOutlet {
    const { site } = this;
    if (sender.duplex) return new CallOutlet(site, sender, name, this.requests);
    const numbering = site.gateway.numberingOf(sender);
    if (sender.broadcast) return new BroadcastOutlet(site, sender, name, numbering);
    if (sender.dispatch === roundRobin || sender.dispatch === random)
      return new GroupOutlet(site, sender, name, numbering.serial, this.arrivals);
    const id = sender.id.toString();
    const message = `The sender on ${id} cannot cross NATS, which carries broadcast, roundRobin and random but not byKey or a policy of your own. Link the routers, and keep the id off the bridge with a filter.`;
    throw new ChanmeshError('ERR_UNSUPPORTED', message, { id });
  }

  private add(outlet: BridgeOutlet): BridgeOutlet {
    const { outlets, bySubject, attached } = this;
    outlets.add(outlet);
    for (const subject of outlet.subjects) {
      if (!bySubject.get(subject)?.push(outlet)) bySubject.set(subject, [outlet]);
    }
    outlet.onClosed = () => {
      outlets.delete(outlet);
      attached.delete(outlet);
      for (const subject of outlet.subjects) {
        const sharers = bySubject.get(subject)!;
        sharers.splice(sharers.indexOf(outlet), 1);
        if (sharers.length === 0) bySubject.delete(subject);
      }
    };
    return outlet;
  }
}
