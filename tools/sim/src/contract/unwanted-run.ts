import { homeOf, type Tenant } from '../model/tenancy.js';
import type { Stage } from '../stage.js';
import { Estate, type Member, type Wire } from './estate.js';
import { FaultCheck } from './faults.js';
import { layHubs } from './layout.js';
import { Ledger } from './ledger.js';
import { LossCheck } from './losses.js';

/** How many bytes that nobody wants a leaf may send before its hub tells it what is wanted. */
const UNASKED = 32 * 1024;
const PADDING = 'x'.repeat(1000);
/** In milliseconds: the pause between two messages, and what a hub may take to answer besides the round trip. */
const PACE = 10;
const REACTION = 100;

/** A run of its own kind. A confined leaf publishes what nobody else wants, until somebody does. */
export class UnwantedRun {
  private readonly estate: Estate;
  private readonly ledger: Ledger;
  private readonly tenant: Tenant;
  private readonly home: string;

  constructor(private readonly stage: Stage) {
    this.estate = new Estate(stage, 0.2);
    this.ledger = new Ledger(stage, this.estate);
    this.tenant = { name: 'a', apart: stage.random.pick(['mount', 'filter']) };
    this.home = homeOf(this.tenant);
  }

  async play(): Promise<void> {
    const { stage, estate, ledger, home } = this;
    const { random } = stage;
    await layHubs(estate, random);
    const wire = await this.addClient(this.tenant);
    const [leaf] = wire.ends;
    const others = [...estate.hubs, await this.addOnlookers()];
    if (random.chance(0.5)) ledger.subscribe(leaf, `${home}/raw/**`);
    if (random.chance(0.8)) ledger.subscribe(random.pick(others)!, `${home}/alarms/*`);
    await ledger.settle();

    await this.publishUnwanted(wire);
    ledger.subscribe(random.pick(others)!, `${home}/${random.pick(['raw/**', 'raw/0', '**'])}`);
    const taker = ledger.takers.at(-1)!;
    await stage.within(60_000, 'settled()', taker.member.node.router.settled());
    taker.settledAt = stage.moment();
    for (let number = 0; number < 10; number++) ledger.publish(leaf, `${home}/raw/${number % 3}`, PADDING);
    await stage.scheduler.sleep(20_000);
    new LossCheck(stage, estate, ledger, [], new Set()).run();
    new FaultCheck(stage, estate, ledger, new Set()).run();
    await stage.closeAll();
  }

  /** Perhaps another tenant, which wants all of its own ids; and a client that could hear the leaf, which it gives. */
  private async addOnlookers(): Promise<Member> {
    const { random } = this.stage;
    if (random.chance(0.6)) {
      const other: Tenant = { name: 'b', apart: random.pick(['mount', 'filter']) };
      const [stranger] = (await this.addClient(other)).ends;
      this.ledger.subscribe(stranger, `${homeOf(other)}/${random.pick(['**', 'raw/**'])}`);
    }
    return (await this.addClient(random.pick([undefined, this.tenant]))).ends[0];
  }

  private addClient(tenant: Tenant | undefined): Promise<Wire> {
    const { estate, stage } = this;
    return estate.link(estate.add('client', tenant), stage.random.pick(estate.hubs)!);
  }

  /** Publishes three times as much as may cross, with a few alarms between. */
  private async publishUnwanted({ ends: [leaf], line }: Wire): Promise<void> {
    const { stage, estate, ledger, home } = this;
    const underWay = ((line.roundTrip + REACTION) / PACE) * PADDING.length;
    // The rest is for framing, ids and the alarms.
    const allowed = Math.round(1.25 * (UNASKED + underWay));
    const count = Math.ceil((3 * allowed) / PADDING.length);
    const ids = stage.random.pick([1, 3, count]);
    const before = estate.network.bytesSent(line);
    for (let number = 0; number < count; number++) {
      ledger.publish(leaf, `${home}/raw/${number % ids}`, PADDING);
      if (number % 20 === 0) ledger.publish(leaf, `${home}/alarms/0`);
      await stage.scheduler.sleep(PACE);
    }
    await stage.scheduler.sleep(1000 + 10 * line.roundTrip);
    const sent = estate.network.bytesSent(line) - before;
    stage.contractTally.withheld += Math.max(0, count - Math.ceil(sent / PADDING.length));
    if (sent > allowed)
      stage.fail('unwanted-data', `${leaf.node.name} sent ${sent} bytes that nobody wanted, not ${allowed}.`);
  }
}
