import type { Random } from '../engine/random.js';
import { GIVEN_UP } from '../model/timeouts.js';
import type { Stage } from '../stage.js';
import type { Estate, Member, Wire } from './estate.js';

/** In milliseconds. The last is so close to `resumeTimeout` that only a quick line can resume in time. */
const BRIEF = [300, 3000, 3000, 12_000, 27_000] as const;

/** One peer that goes away, perhaps for good. Making it decides the fates of its wires. */
export class Absence {
  readonly wires: Wire[];
  /** In milliseconds. */
  readonly length: number;
  readonly lost: boolean;
  /** The virtual time at which it began. */
  start = Infinity;
  private readonly how: 'dead' | 'frozen' | 'cut off' | 'cut off silently';

  constructor(
    private readonly stage: Stage,
    private readonly estate: Estate,
    readonly member: Member,
  ) {
    const { random } = stage;
    const how = (this.how = random.pick(['dead', 'dead', 'frozen', 'frozen', 'cut off', 'cut off silently']));
    const all = estate.wiresOf(member);
    // A tenant's router that is cut off from the hubs keeps the links that it has within its site.
    const uplinks = all.filter(({ ends }) => ends[1].role === 'hub');
    this.wires = how.startsWith('cut') && member.role !== 'hub' && uplinks.length > 0 ? uplinks : all;
    this.lost = how === 'dead' || random.chance(0.5);
    this.length = this.drawLength(random);
    for (const wire of this.wires) wire.fate = this.lost ? 'lost' : 'resumes';
  }

  /** Resolves once the peer is back, or the others must have given it up. */
  async play(): Promise<void> {
    const { stage, member, how, length } = this;
    const { network } = this.estate;
    const { node } = member;
    stage.trace(`${node.name} is ${how} ${length < Infinity ? `for ${length} ms` : 'for good'}`);
    stage.contractTally.absences++;
    this.start = stage.scheduler.now;
    if (length === Infinity) node.leftAt = stage.moment();
    if (how === 'dead') network.kill(node);
    else if (how === 'frozen') network.freeze(node);
    else for (const { line } of this.wires) network.cut(line, length, how === 'cut off' ? 'reset' : 'silent');
    await stage.scheduler.sleep(length < Infinity ? length : GIVEN_UP);
    if (length === Infinity) return;
    stage.trace(`${node.name} is no longer ${how}`);
    stage.contractTally.returns++;
    network.thaw(node);
  }

  private drawLength(random: Random): number {
    const { how, lost, wires } = this;
    const quick = wires.every(({ roundTrip }) => roundTrip < 100);
    if (!lost) return random.pick(quick ? BRIEF : BRIEF.slice(0, -1))!;
    if (how === 'dead' || (how === 'frozen' && random.chance(0.6))) return Infinity;
    return how === 'cut off' ? random.pick([36_000, 45_000, 70_000]) : GIVEN_UP + 5000;
  }
}

/** One or two absences that share no wire. It seeks out relays and hubs, of which there are few. */
export function drawAbsences(stage: Stage, estate: Estate): Absence[] {
  const { random } = stage;
  const absences: Absence[] = [];
  for (let count = random.pick([1, 1, 2]); count > 0; count--) {
    const free = estate.members.filter((member) =>
      estate.wiresOf(member).every(({ fate }) => fate === 'steady'),
    );
    const sort = random.pick(['leaf', 'leaf', 'relay', 'relay', 'hub']);
    const sortOf = (member: Member): string =>
      member.role === 'hub' ? 'hub' : estate.wiresOf(member).length > 1 ? 'relay' : 'leaf';
    const member = random.pick(free.filter((each) => sortOf(each) === sort)) ?? random.pick(free);
    if (member) absences.push(new Absence(stage, estate, member));
  }
  return absences;
}
