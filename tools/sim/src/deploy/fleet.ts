import type { Proxy } from '@chanmesh/proxy';
import { createNode } from '../actors/node.js';
import { admitTenants, credentialsOf } from '../actors/tenants.js';
import { current } from '../build.js';
import { drawLine } from '../engine/lines.js';
import { type Address, Line, Network } from '../engine/network.js';
import { ProcessClock } from '../engine/scheduler.js';
import { type Edge, longestRoundTrip, type Tenant } from '../model/tenancy.js';
import type { Node, Stage } from '../stage.js';
import type { Hardships } from './hardships.js';

interface Hub {
  readonly node: Node;
  readonly uplinks: Proxy[];
}

export interface Client {
  readonly node: Node;
  readonly tenant: Tenant | undefined;
  readonly uplink: Proxy;
}

const SPARE = 'spare';

/** Hubs at fixed addresses, each of which dials those before it, and their clients. All options are the defaults. */
export class Fleet {
  readonly network: Network;
  /** For each place, every process that has been started there. */
  readonly processes: Node[][];
  private readonly hubs: (Hub | undefined)[];
  private readonly latency: number;
  /** The links of clients, with all hubs taken for one. */
  private readonly edges: Edge<Node | 'hubs'>[] = [];
  private slowestBetweenHubs = 0;
  private spareIsListed = false;

  constructor(
    private readonly stage: Stage,
    readonly size: number,
    private readonly hardships: Hardships | undefined,
  ) {
    this.network = new Network(stage.scheduler, stage.random);
    this.hubs = Array.from({ length: size }, () => undefined);
    this.processes = this.hubs.map(() => []);
    this.latency = stage.random.pick([0.1, 1, 5, 20]);
  }

  /** Whether every hub is up, and linked to the others. */
  get whole(): boolean {
    return this.hubs.every(
      (hub, place) => hub?.uplinks.filter(({ state }) => state === 'open').length === place,
    );
  }

  /** No way from one router to another has a longer round trip. */
  get roundTrip(): number {
    return 2 * longestRoundTrip<Node | 'hubs'>('hubs', this.edges) + this.slowestBetweenHubs;
  }

  /** A hub listens once it is linked to those before it. */
  async start(place: number): Promise<void> {
    const node = this.addProcess();
    this.processes[place]!.push(node);
    this.stage.trace(`${node.name} starts as hub ${place}`);
    this.hubs[place] = { node, uplinks: await this.startHub(node, place, addressOf(place)) };
  }

  /** One more hub, which has no clients and is not restarted. Those that are added later may have it on their lists. */
  async startSpare(listed: boolean): Promise<Node> {
    const node = this.addProcess();
    this.stage.trace(`${node.name} starts as a spare hub${listed ? ', on the lists of clients' : ''}`);
    this.spareIsListed = listed;
    await this.startHub(node, this.size, SPARE);
    return node;
  }

  async stop(place: number, how: 'close' | 'crash'): Promise<void> {
    const { node } = this.hubs[place]!;
    if (node.clock.paused) await this.stage.sleep(node, 0);
    this.hubs[place] = undefined;
    if (how === 'crash') return this.crash(node);
    this.stage.trace(`${node.name} closes`);
    this.stage.tally.closes++;
    if (node.build.release) this.stage.mixedTally.leaves++;
    node.leftAt = this.stage.moment();
    await node.router.close();
  }

  /** It has a list of the hubs' addresses, or one address with all of them behind it. */
  async addClient(tenant: Tenant | undefined, prepare: (node: Node) => void): Promise<Client> {
    const { random } = this.stage;
    const node = this.addProcess();
    const first = random.int(0, this.size - 1);
    const listening = (): number[] => this.hubs.flatMap((hub, place) => (hub ? place : []));
    const list = this.hubs.map((_, offset) => addressOf((first + offset) % this.size));
    if (this.spareIsListed) list.splice(random.int(1, this.size), 0, SPARE);
    const addresses: Address[] = random.chance(0.4) ? [() => addressOf(random.pick(listening()) ?? 0)] : list;
    prepare(node);
    const options = { wait: true, ...credentialsOf(tenant) };
    const uplink = await this.network.dial(node, addresses, this.lineFrom(node, 'hubs'), options);
    return { node, tenant, uplink };
  }

  /** Makes a site of a client, by giving it one of its own. */
  async addClientOf({ node: site, tenant }: Client, prepare: (node: Node) => void): Promise<Client> {
    const node = this.addProcess();
    const address = `${site.name}-for-${node.name}`;
    this.stage.trace(`${node.name} is a client of ${site.name}`);
    this.network.listen(site, address);
    prepare(node);
    return { node, tenant, uplink: await this.network.dial(node, [address], this.lineFrom(node, site)) };
  }

  crash(node: Node): void {
    const { stage } = this;
    stage.trace(`${node.name} crashes`);
    stage.tally.failures++;
    node.leftAt = stage.moment();
    this.network.kill(node);
  }

  private async startHub(node: Node, predecessors: number, address: string): Promise<Proxy[]> {
    const uplinks = await Promise.all(
      Array.from({ length: predecessors }, (_, other) => {
        const line = this.newLine();
        this.slowestBetweenHubs = Math.max(this.slowestBetweenHubs, line.roundTrip);
        return this.network.dial(node, [addressOf(other)], line);
      }),
    );
    await node.router.settled();
    this.network.listen(node, address, this.hardships && { authenticate: admitTenants(node.build) });
    return uplinks;
  }

  private addProcess(): Node {
    const { stage } = this;
    const { random, releases } = stage;
    const clock = new ProcessClock(stage.scheduler, random.fork());
    const build = releases.length > 0 && random.chance(0.5) ? random.pick(releases)! : current;
    return createNode(stage, stage.nodes.length, build, clock, true);
  }

  private lineFrom(node: Node, to: Node | 'hubs'): Line {
    const line = this.newLine();
    this.edges.push({ ends: [node, to], scope: '', roundTrip: line.roundTrip });
    if (this.hardships) this.stage.trace(`${node.name} has a round trip of ${Math.round(line.roundTrip)} ms`);
    return line;
  }

  private newLine(): Line {
    return this.hardships ? drawLine(this.stage.random, this.hardships.slow) : new Line(this.latency, 1);
  }
}

function addressOf(place: number): string {
  return `hub${place}`;
}
