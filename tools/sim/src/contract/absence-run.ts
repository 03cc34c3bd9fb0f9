import { GIVEN_UP } from '../model/timeouts.js';
import type { Stage } from '../stage.js';
import { type Absence, drawAbsences } from './absence.js';
import { Estate, isRunning, localName, type Member } from './estate.js';
import { FaultCheck } from './faults.js';
import { Habits, ownId } from './habits.js';
import { layHubs, layTenants } from './layout.js';
import { Ledger } from './ledger.js';
import { LossCheck } from './losses.js';
import { Probes } from './probes.js';
import { Waits } from './waits.js';

// In virtual milliseconds.
/** After so long a pause, what a leaf published before is no longer recent. */
const LONG_PAUSE = 10_000;
/** For how long there is traffic before the first peer goes. */
const LEAD = 1000;
/** More messages than a link's first window takes. */
const FLOOD = 1100;

/** A run of its own kind. One or two peers go absent, and that must not trouble those whom it does not concern. */
export class AbsenceRun {
  private readonly estate: Estate;
  private readonly ledger: Ledger;
  /** The ids on which each member keeps publishing. */
  private readonly ids = new Map<Member, string[]>();
  private readonly closed = new Set<Member>();

  constructor(private readonly stage: Stage) {
    this.estate = new Estate(stage, stage.random.pick([0, 0, 0, 0.15, 0.4]));
    this.ledger = new Ledger(stage, this.estate);
  }

  async play(): Promise<void> {
    const { stage, estate, ledger, closed } = this;
    const { random, scheduler } = stage;
    await layHubs(estate, random);
    const habits = new Habits(random, await layTenants(estate, random));
    for (const member of estate.members) this.furnish(member, habits);
    await ledger.settle();
    this.publishEverywhere();
    await ledger.settle();
    await scheduler.sleep(LONG_PAUSE);

    stage.trace('--- peers go absent');
    ledger.phase = 'during';
    const absences = drawAbsences(stage, estate);
    await Promise.all([
      ...absences.map((absence, index) => this.at(LEAD + index * random.int(0, 500), () => absence.play())),
      ...this.planTraffic(),
      ...this.planProbes(absences, habits),
      ...absences.map(({ member }) => this.at(LEAD + 600, () => this.subscribeWhileAway(member, habits))),
    ]);
    await stage.within(GIVEN_UP, 'the links to come back', this.relinked());
    await ledger.settle();

    stage.trace('--- all who return are back');
    ledger.phase = 'after';
    this.publishEverywhere();
    await scheduler.sleep(GIVEN_UP);
    new LossCheck(stage, estate, ledger, absences, closed).run();
    new FaultCheck(stage, estate, ledger, closed).run();
    await stage.closeAll();
  }

  private furnish(member: Member, habits: Habits): void {
    const { stage, ledger } = this;
    const { build, router } = member.node;
    const busy = member.role !== 'hub' || stage.random.chance(0.3);
    for (let count = busy ? stage.random.int(0, 2) : 0; count > 0; count--)
      ledger.subscribe(member, habits.pattern(member));
    ledger.subscribe(member, ownId(member, 'inbox'));
    ledger.serve(member, ownId(member, 'service'));
    build.state!.hold(router, localName(member, ownId(member, 'entry')), true);
    if (busy) this.ids.set(member, habits.ids(member));
  }

  private publishEverywhere(): void {
    for (const [member, ids] of this.ids) this.publish(member, ids);
  }

  private publish(member: Member, ids: readonly string[]): void {
    if (isRunning(member)) for (const id of ids) this.ledger.publish(member, id);
  }

  /** Most of it falls around the time when peers go; some later, and some after they can have been given up. */
  private planTraffic(): Promise<void>[] {
    const { random } = this.stage;
    return [...this.ids]
      .filter(() => random.chance(0.65))
      .flatMap(([member, ids]) => {
        const turns = [
          ...Array.from({ length: random.int(3, 15) }, () => random.next() * (LEAD + 5000)),
          ...Array.from({ length: random.int(0, 4) }, () => random.next() * 45_000),
        ].map((time): [number, string[]] => [time, [random.pick(ids)!]]);
        turns.push([random.next() * LEAD, ids]);
        if (random.chance(0.01)) turns.push([random.next() * 2 * LEAD, Array<string>(FLOOD).fill(ids[0]!)]);
        return turns.map(([time, burst]) => this.at(time, () => this.publish(member, burst)));
      });
  }

  private planProbes(absences: readonly Absence[], habits: Habits): Promise<void>[] {
    const { stage, estate, ledger, closed } = this;
    const { random } = stage;
    const present = estate.members.filter((member) => !absences.some((absence) => absence.member === member));
    const leaver = random.pick(present.filter((member) => estate.isLeaf(member)));
    const healthy = present.filter((member) => member !== leaver);
    const waits = new Waits(stage, estate, ledger, absences.length);
    const probes = new Probes(stage, estate, ledger, habits, waits, healthy);
    const time = (): number => LEAD + random.next() * random.pick([10, 1000, 3000, 3000, 22_000]);
    const planned = [...probes.all, ...probes.all]
      .filter(() => healthy.length > 0 && random.chance(0.6))
      .map((probe) => this.at(time(), () => probe(random.pick(healthy)!)));
    if (!leaver) return planned;
    closed.add(leaver);
    return [...planned, this.at(time(), () => probes.close(leaver))];
  }

  private subscribeWhileAway(member: Member, habits: Habits): void {
    if (isRunning(member)) this.ledger.subscribe(member, habits.pattern(member));
  }

  private async relinked(): Promise<void> {
    const { stage, estate } = this;
    const wires = estate.wires.filter(({ ends }) => ends.every(isRunning));
    // Two looks in a row, as a link that was given up while its dialler was frozen still seems open at the first.
    for (
      let looks = 0;
      looks < 2;
      looks = wires.every(({ proxy }) => proxy?.state === 'open') ? looks + 1 : 0
    )
      await stage.scheduler.sleep(1000 + 4 * Math.max(0, ...wires.map(({ roundTrip }) => roundTrip)));
  }

  private async at(ms: number, deed: () => Promise<void> | void): Promise<void> {
    await this.stage.scheduler.sleep(ms);
    await deed();
  }
}
