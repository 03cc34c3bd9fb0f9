import { SimHolder, SimWatcher } from '../actors/state.js';
import type { Tenant } from '../model/tenancy.js';
import { PER_ABSENT_PEER } from '../model/timeouts.js';
import { newRound, type Node, type Stage } from '../stage.js';
import { Casualty } from './casualty.js';
import { type Client, Fleet } from './fleet.js';
import { drawHardships, type Hardships } from './hardships.js';
import { KINDS, Load } from './load.js';
import { Starvation } from './starvation.js';
import { Verdict } from './verdict.js';

// In virtual milliseconds.
/** It is longer than `resumeTimeout`, after which the last faults come. */
const AFTERMATH = 70_000;
/** A restart that takes this long is stuck. */
const STUCK = 300_000;
/** How long a closing hub may wait for a peer that does not answer. */
const SILENT_PEER = 5000;
/** A client's move takes a new link, a flush of the old one, and new routes for its streams. */
const ROUND_TRIPS_TO_MOVE = 30;

const TENANTS: readonly [Tenant, Tenant] = [
  { name: 'a', apart: 'mount' },
  { name: 'b', apart: 'mount' },
];
const STRANGER: Tenant = { name: 'z', apart: 'mount' };

/**
 * A run of its own kind, for deploys. Hubs restart one at a time under load, in good order or by crashing. In a rough
 * or a mixed deploy they do not crash.
 */
export class DeployRun {
  private readonly hardships: Hardships | undefined;
  private readonly fleet: Fleet;
  private readonly load: Load;
  private readonly clients: Client[] = [];
  private readonly crashes: boolean;
  private readonly casualty: Casualty | undefined;
  private starvation: Starvation | undefined;

  constructor(
    private readonly stage: Stage,
    rough: boolean,
  ) {
    const { random, releases } = stage;
    const size = random.pick([1, 1, 2, 2, 3]);
    const hardships = (this.hardships = rough ? drawHardships(random, size) : undefined);
    this.fleet = new Fleet(stage, size, hardships);
    this.load = new Load(stage);
    this.crashes = !rough && releases.length === 0 && random.chance(0.3);
    if (!hardships?.casualty) return;
    const tenant = random.pick([STRANGER, hardships.tenants ? TENANTS[0] : undefined]);
    this.casualty = new Casualty(stage, this.fleet, hardships.casualty, tenant);
  }

  async play(): Promise<void> {
    const { stage, fleet, load, clients, hardships, crashes, casualty } = this;
    const { random, scheduler } = stage;
    stage.trace(`--- a round of restarts of ${fleet.size} hubs${crashes ? ', with crashes' : ''}`);
    if (hardships) stage.trace(`hardships: ${JSON.stringify(hardships)}`);
    stage.round = newRound(crashes ? 'failure' : 'calm', 0);
    for (let place = 0; place < fleet.size; place++) await fleet.start(place);
    if (casualty) await casualty.arrive();
    for (let count = random.int(2, 6); count > 0; count--) await this.addClient();
    const nodes = clients.map(({ node }) => node);
    const workers = crashes ? await this.addWorkers() : [];
    const holders = [...nodes, ...workers].map(
      (node, number) => new SimHolder(stage, number, node, `/members/${number}`),
    );
    const watchers = nodes.map((node, number) => new SimWatcher(stage, number, node, '/members/*', holders));
    for (const { router } of [...nodes, ...workers]) await router.settled();
    stage.scatter(6, 2000 + (hardships ? 20 * fleet.roundTrip : 0), () =>
      random
        .pick(holders.filter(({ leftAt }) => leftAt === Infinity))
        ?.[random.pick(['set', 'set', 'close'])](),
    );

    const sending = Array.from({ length: random.int(2, 5) }, () => this.startFlow());
    for (const worker of workers) scheduler.after(random.next() * 2000, () => fleet.crash(worker));
    if (hardships) await this.beginHardships(hardships);
    for (let count = random.int(1, 3); count > 0; count--)
      await stage.within(STUCK, 'a restart', this.restart(random.int(0, fleet.size - 1)));
    if (this.starvation) await this.starvation.stop();
    load.stop();
    if (casualty) await this.checkCaughtUp(casualty);
    let sent = false;
    void Promise.all(sending).then(() => (sent = true));
    await scheduler.sleep(AFTERMATH);
    if (!sent) stage.fail('deadlock', 'A sender is still waiting.');

    const overdue = hardships?.overdue ?? false;
    const verdict = new Verdict(stage, load, { hubs: fleet.size, crashes, overdue, casualty });
    for (const flow of load.flows) verdict.checkFlow(flow);
    for (const client of clients) verdict.checkQuiet(client);
    for (const watcher of watchers) verdict.checkMembers(watcher, holders);
    await stage.closeAll();
  }

  /** The virtual time, less the pauses of a starved hub. */
  private get runningTime(): number {
    return this.stage.scheduler.now - (this.starvation?.pausedSoFar ?? 0);
  }

  private async addClient(): Promise<void> {
    const { stage, fleet, load, clients, hardships } = this;
    const { random } = stage;
    const tenant = hardships?.tenants ? random.pick(TENANTS) : undefined;
    const drawRole = (): ((node: Node) => void) => {
      const kinds = [...new Set(KINDS)].filter(() => random.chance(0.6));
      return (node) => load.join(node, tenant, kinds);
    };
    const client = await fleet.addClient(tenant, drawRole());
    clients.push(client);
    if (hardships && random.chance(hardships.sites))
      clients.push(await fleet.addClientOf(client, drawRole()));
  }

  private async addWorkers(): Promise<Node[]> {
    const { fleet, load, stage } = this;
    const workers = [];
    for (let count = stage.random.int(0, 2); count > 0; count--)
      workers.push(
        (await fleet.addClient(undefined, (node) => load.join(node, undefined, ['retried']))).node,
      );
    return workers;
  }

  private async startFlow(): Promise<void> {
    const { stage, load, clients, hardships } = this;
    const [{ node: from }, kind] = [stage.random.pick(clients)!, stage.random.pick(KINDS)];
    const others = load.takersOf({ from, kind }).some((node) => clients.some((each) => each.node === node));
    // A rough deploy lasts much longer, so its traffic is thinner.
    if (others && (kind === 'publish' || kind === 'broadcast' || !load.takes(from, kind)))
      await load.send(from, kind, !hardships ? 1 : hardships.overdue || hardships.slow > 0 ? 20 : 5);
  }

  private async beginHardships({ starved }: Hardships): Promise<void> {
    const { stage, fleet, casualty } = this;
    const { random, scheduler } = stage;
    // The senders find their receivers first.
    await scheduler.sleep(100 + 3 * fleet.roundTrip);
    if (casualty && random.chance(0.5)) casualty.speak();
    if (starved) this.starvation = new Starvation(stage, fleet);
    if (!casualty || casualty.spec.fate === 'deserted') return;
    await scheduler.sleep(random.next() * fleet.roundTrip);
    casualty.go();
    await scheduler.sleep(random.pick([0, 2000]));
  }

  private async restart(place: number): Promise<void> {
    const { stage, fleet, clients, hardships, casualty } = this;
    const { random, scheduler } = stage;
    const isFirst = fleet.processes.flat().length === fleet.size;
    await scheduler.sleep(100 + random.next() * 300);
    if (hardships) await this.closeHub(place);
    else await fleet.stop(place, this.crashes && random.chance(0.7) ? 'crash' : 'close');
    if (isFirst && casualty?.spec.fate === 'deserted') casualty.go();
    const away = random.pick(isFirst && hardships?.overdue ? [31_000, 36_000, 45_000] : [0, 50, 1000]);
    // This may be the first that the client publishes, so that the old hub did not know it for a publisher.
    if (hardships)
      scheduler.after(random.next() * away, () => this.load.publishOnce(random.pick(clients)!.node));
    await scheduler.sleep(away);
    await fleet.start(place);
    // A deploy that waits only until a hub listens may stop the next before that has found the new one.
    if (!hardships && !this.crashes && fleet.size > 1 && random.chance(0.5)) return;
    const linked = ({ node, uplink }: Client): boolean =>
      hardships ? uplink.state === 'open' : node.router.stats().links > 0;
    do await scheduler.sleep(300);
    while (!fleet.whole || !clients.every(linked));
    if (hardships) await this.rest();
    else for (const { node } of clients) await node.router.settled();
  }

  /** Lets the new links take effect. `settled()` would not do, as it passes over a hub that pauses. */
  private async rest(): Promise<void> {
    const { stage, fleet } = this;
    const until = this.runningTime + 500 + 4 * fleet.roundTrip;
    while (this.runningTime < until) await stage.scheduler.sleep(100);
    stage.trace('all are back');
  }

  /** Beside another hub, a close may take only round trips, the pauses of a starved hub, and one wait for the silent. */
  private async closeHub(place: number): Promise<void> {
    const { stage, fleet, casualty } = this;
    const hub = fleet.processes[place]!.at(-1)!;
    const allowed = 1000 + ROUND_TRIPS_TO_MOVE * fleet.roundTrip + (casualty ? SILENT_PEER : 0);
    casualty?.hubCloses(hub);
    const start = this.runningTime;
    await fleet.stop(place, 'close');
    stage.trace(`${hub.name} has closed`);
    if (fleet.size === 1) return;
    stage.contractTally.handovers++;
    const took = this.runningTime - start;
    if (took > allowed)
      stage.fail(
        'slow-close',
        `${hub.name} took ${Math.round(took)} ms to close, not ${Math.round(allowed)}.`,
      );
  }

  /** A hub that may still be waiting for the casualty must not hold up a publisher whom that does not concern. */
  private async checkCaughtUp(casualty: Casualty): Promise<void> {
    const { stage, fleet, load } = this;
    const from = stage.random.pick(this.clients.filter((client) => !casualty.subscribesTo(client)))?.node;
    if (!from) return;
    const allowed = PER_ABSENT_PEER + 6 * fleet.roundTrip;
    const id = load.publishOnce(from);
    stage.contractTally.waits++;
    await stage.within(
      allowed,
      `caughtUp(${id}) on ${from.name}`,
      from.router.caughtUp(id),
      'waits-for-absent',
    );
  }
}
