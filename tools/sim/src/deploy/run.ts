import { SimHolder, SimWatcher } from '../actors/state.js';
import { matches } from '../model/names.js';
import { newRound, type Node, type Stage } from '../stage.js';
import { Fleet } from './fleet.js';
import { type Flow, KINDS, Load } from './load.js';

/** In virtual milliseconds. It is longer than `resumeTimeout`, after which the last faults come. */
const AFTERMATH = 70_000;

/** A run of its own kind, for deploys. Hubs restart one at a time under load, in good order or by crashing. */
export class DeployRun {
  private readonly fleet: Fleet;
  private readonly load: Load;
  private readonly clients: Node[] = [];
  private readonly crashes: boolean;

  constructor(private readonly stage: Stage) {
    this.fleet = new Fleet(stage, stage.random.pick([1, 1, 2, 2, 3]));
    this.load = new Load(stage);
    this.crashes = stage.random.chance(0.3);
  }

  async play(): Promise<void> {
    const { stage, fleet, load, clients } = this;
    const { random, scheduler } = stage;
    stage.trace(`--- a round of restarts of ${fleet.size} hubs${this.crashes ? ', with crashes' : ''}`);
    stage.round = newRound(this.crashes ? 'failure' : 'calm', 0);
    for (let place = 0; place < fleet.size; place++) await fleet.start(place);
    const kinds = [...new Set(KINDS)];
    const takes = new Map<Node, unknown[]>();
    for (let count = random.int(2, 6); count > 0; count--) {
      const own = kinds.filter(() => random.chance(0.6));
      const client = await fleet.addClient((node) => own.forEach((kind) => load.take(node, kind)));
      clients.push(client);
      takes.set(client, own);
    }
    const workers = this.crashes ? await this.addWorkers() : [];
    const holders = [...clients, ...workers].map(
      (node, number) => new SimHolder(stage, number, node, `/members/${number}`),
    );
    const watchers = clients.map(
      (node, number) => new SimWatcher(stage, number, node, '/members/*', holders),
    );
    for (const { router } of [...clients, ...workers]) await router.settled();
    stage.scatter(6, 2000, () =>
      random
        .pick(holders.filter(({ leftAt }) => leftAt === Infinity))
        ?.[random.pick(['set', 'set', 'close'])](),
    );

    const sending = Array.from({ length: random.int(2, 5) }, async () => {
      const [from, kind] = [random.pick(clients)!, random.pick(KINDS)];
      const others = clients.some((other) => other !== from && takes.get(other)!.includes(kind));
      if (others && (kind === 'publish' || kind === 'broadcast' || !takes.get(from)!.includes(kind)))
        await load.send(from, kind);
    });
    for (const worker of workers) scheduler.after(random.next() * 2000, () => fleet.crash(worker));
    for (let count = random.int(1, 3); count > 0; count--) await this.restart(random.int(0, fleet.size - 1));
    load.stop();
    let sent = false;
    void Promise.all(sending).then(() => (sent = true));
    await scheduler.sleep(AFTERMATH);
    if (!sent) stage.fail('deadlock', 'A sender is still waiting.');
    for (const flow of load.flows) this.judge(flow);
    this.checkQuiet();
    for (const watcher of watchers) this.checkMembers(watcher, holders);
    await Promise.all(stage.liveNodes.map(({ router }) => router.close()));
  }

  /** Whether clients always have another hub to go to. */
  private get seamless(): boolean {
    return !this.crashes && this.fleet.size > 1;
  }

  private async addWorkers(): Promise<Node[]> {
    const { fleet, load, stage } = this;
    const workers = [];
    for (let count = stage.random.int(0, 2); count > 0; count--)
      workers.push(await fleet.addClient((node) => load.take(node, 'retried')));
    return workers;
  }

  private async restart(place: number): Promise<void> {
    const { stage, fleet, clients } = this;
    const { random, scheduler } = stage;
    await scheduler.sleep(100 + random.next() * 300);
    await fleet.stop(place, this.crashes && random.chance(0.7) ? 'crash' : 'close');
    await scheduler.sleep(random.pick([0, 50, 1000]));
    await fleet.start(place);
    const linked = ({ router }: Node): boolean => router.stats().links > 0;
    // A deploy that waits only until a hub listens may stop the next before that has found the new one.
    if (this.seamless && random.chance(0.5)) return;
    do await scheduler.sleep(300);
    while (!fleet.whole || !clients.every(linked));
    for (const { router } of clients) await router.settled();
  }

  private judge(flow: Flow): void {
    const { stage, load } = this;
    const { kind, id, from, accepted, failed, got } = flow;
    const takers = load.takersOf(flow);
    const shared = kind === 'publish' || kind === 'broadcast';
    const reached = new Set([...got.values()].flatMap((numbers) => [...numbers])).size;
    const mustArrive = this.seamless || kind === 'retried' || (kind === 'publish' && !this.crashes);
    stage.tally.owed += accepted * (shared ? takers.length : 1);
    if (kind === 'calls') stage.tally.calls += accepted;
    if (failed > 0 && this.seamless) stage.fail('calls', `${failed} calls on ${id} failed.`);

    for (const taker of shared ? takers : [undefined]) {
      const missing = accepted - (taker ? (got.get(taker)?.size ?? 0) : reached + failed);
      const what = `${missing} messages on ${id} did not reach ${taker?.name ?? 'anybody'}`;
      if (missing <= 0) continue;
      stage.tally.reported += missing;
      if (mustArrive) stage.fail('loss', `${what}.`);
      // A receiver that the sender had yet to find knows of nothing to miss.
      const bound = taker && got.get(taker)?.has(0);
      for (const node of kind === 'broadcast'
        ? [bound || countAt(from, id) === 0 ? taker! : from]
        : [from, ...(taker ? [taker] : [])]) {
        const told = countAt(node, id);
        // Another hub that has given up the one which crashed knows of no receiver to count further messages for.
        const due = node === from && shared && (kind === 'broadcast' || this.fleet.size > 1) ? 1 : missing;
        if (told < due) stage.fail('silent-loss', `${what}, and ${node.name} was told of ${told}.`);
      }
    }
  }

  private checkMembers({ name, picture, lapses }: SimWatcher, holders: readonly SimHolder[]): void {
    const { stage } = this;
    for (const holder of holders) {
      const version = picture.get(`${holder.number} ${holder.id}`)?.version;
      if (version === (holder.leftAt === Infinity ? holder.version : undefined)) continue;
      stage.fail(
        holder.leftAt === Infinity ? 'state' : 'ghost',
        `${name} has version ${version} of ${holder.name}.`,
      );
    }
    if (this.seamless && lapses[0])
      stage.fail('flicker', `${name} saw ${lapses[0].holder.name} go and come back.`);
  }

  /** Where nothing may be lost, nothing may be said to be. */
  private checkQuiet(): void {
    for (const { name, faults } of this.crashes ? [] : this.clients) {
      const fault = faults.find(
        ({ code, id }) => code !== 'ERR_HANDLER' && (this.seamless || !id || id.startsWith('/publish/')),
      );
      if (fault) this.stage.fail('false-alarm', `${name} raised ${fault.code}: ${fault.message}`);
    }
  }
}

/** How many lost messages a router's faults allow for on an id. */
function countAt({ faults }: Node, id: string): number {
  const concerned = faults.filter((fault) => fault.id === undefined || matches(fault.id, id));
  return concerned.reduce((sum, { count }) => sum + (count ?? Infinity), 0);
}
