import { Call, Server } from './actors/calls.js';
import { type LinkRole, SimLink } from './actors/link.js';
import { SimReceiver } from './actors/receiver.js';
import { type Policy, SimSender } from './actors/sender.js';
import { SimHolder, SimWatcher } from './actors/state.js';
import { hasBus } from './build.js';
import { isPlain, type LinkSpec, Topology } from './model/topology.js';
import { type Node, Stage } from './stage.js';

/** A stage, and the actors on it. An actor's number is its place in its list. */
export class World extends Stage {
  readonly topology = new Topology(this.random.fork());
  readonly links: SimLink[] = [];
  readonly senders: SimSender[] = [];
  readonly receivers: SimReceiver[] = [];
  readonly servers: Server[] = [];
  readonly calls: Call[] = [];
  readonly holders: SimHolder[] = [];
  readonly watchers: SimWatcher[] = [];

  /** Whether any router so far speaks protocol 1, and so makes the others publish through streams. */
  get streamed(): boolean {
    return !this.nodes.every(({ build }) => hasBus(build));
  }

  /** Whether no link filters, renames or refuses to relay. */
  get plain(): boolean {
    return this.links.every(({ spec }) => isPlain(spec));
  }

  /** Whether every router has the bus, and no filter or translator can send two ids by different ways. */
  get ordered(): boolean {
    // Every shape is connected, so with one link fewer than routers it is a tree.
    const isTree = this.links.length < this.nodes.length;
    return !this.streamed && (isTree || this.plain);
  }

  /** Whether every link passes every id, and those that stood all through this round still join every router that had one. */
  get healsFully(): boolean {
    const { start } = this.round;
    const broken = this.links.filter(({ brokenAt }) => brokenAt > start);
    return this.plain && broken.every(({ nodes }) => this.joinsPlainly(...nodes));
  }

  /** Whether two routers are joined by links that stood all through this round, and pass every id unchanged. */
  joinsPlainly(a: Node, b: Node): boolean {
    const { start } = this.round;
    const ways = this.links.filter(
      (link) => link.up && link.madeAt < start && this.isSteady(link) && isPlain(link.spec),
    );
    const reached = new Set([a]);
    for (const node of reached)
      for (const { nodes } of ways) if (nodes.includes(node)) nodes.forEach((end) => reached.add(end));
    return reached.has(b);
  }

  /** Whether routes could move to it all through this round. A link that closes does not wait for one that is silent. */
  isSteady({ brokenAt, silentAt }: SimLink): boolean {
    const { start, closers } = this.round;
    return brokenAt < start && (silentAt < start || closers.size === 0);
  }

  addLink(spec: LinkSpec, role?: LinkRole): SimLink {
    const link = new SimLink(this, this.links.length, spec, role);
    this.links.push(link);
    return link;
  }

  addSender(node: Node, id: string, policy: Policy): SimSender {
    const sender = new SimSender(this, this.senders.length, node, id, policy);
    this.senders.push(sender);
    return sender;
  }

  /** A router has one for each id. */
  publisherOn(node: Node, id: string): SimSender {
    const known = this.senders.find((sender) => !sender.end && sender.node === node && sender.id === id);
    return known ?? this.addSender(node, id, 'publish');
  }

  addReceiver(node: Node, pattern: string): void {
    this.receivers.push(
      new SimReceiver(this, this.receivers.length, node, pattern, this.senders, () => this.ordered),
    );
  }

  addServer(node: Node, pattern: string): void {
    this.servers.push(new Server(this, this.servers.length, node, pattern, this.calls));
  }

  addHolder(node: Node, id: string): void {
    this.holders.push(new SimHolder(this, this.holders.length, node, id));
  }

  addWatcher(node: Node, pattern: string): void {
    this.watchers.push(new SimWatcher(this, this.watchers.length, node, pattern, this.holders));
  }

  makeCall(node: Node, id: string): void {
    const call = new Call(this, this.calls.length + 1, node, id);
    this.calls.push(call);
    call.make();
  }

  closeNode(node: Node): void {
    if (node.leftAt < Infinity) return;
    this.trace(`${node.name} closes`);
    this.tally.closes++;
    this.disrupt(node);
    this.leave(node);
    this.job(node, 'router.close()', node.router.close());
  }

  /** Takes the other routers of its process along. */
  crashNode({ clock }: Node): void {
    if (clock.crashed) return;
    clock.crashed = true;
    this.tally.failures++;
    for (const node of this.nodes.filter((other) => other.clock === clock)) {
      this.trace(`${node.name} crashes`);
      this.leave(node);
    }
  }

  private leave(node: Node): void {
    node.leftAt = Math.min(node.leftAt, this.moment());
    for (const link of this.links) if (link.nodes.includes(node)) link.nodeLeft(node);
    for (const actor of [...this.senders, ...this.receivers, ...this.servers])
      if (actor.node === node) actor.nodeLeft();
  }
}
