import type { Random } from '../engine/random.js';
import { homeOf, type Tenant } from '../model/tenancy.js';
import type { Member } from './estate.js';

const TOPICS = ['news', 'cmd', 'alarms'] as const;
/** More prefixes than a short summary of them would hold. */
const SPRAWL = 20;

/** Which ids the members of an estate use. */
export class Habits {
  constructor(
    private readonly random: Random,
    private readonly tenants: readonly Tenant[],
  ) {}

  /** An id to publish on. A router of no tenant may speak to any. */
  id({ tenant }: Member): string {
    const { random } = this;
    return `${this.home(tenant)}/${random.pick(TOPICS)}/${random.int(0, 1)}`;
  }

  /** The ids on which a member keeps publishing. Now and then they are many, and nobody subscribes to most. */
  ids(member: Member): string[] {
    const { random } = this;
    const { tenant } = member;
    const usual = Array.from({ length: random.int(1, 2) }, () => this.id(member));
    if (!random.chance(0.15)) return usual;
    const stem = `${homeOf(tenant)}${tenant?.apart === 'ids' ? '-' : '/'}`;
    return [...usual, ...Array.from({ length: SPRAWL }, (_, number) => `${stem}gauge${number}/0`)];
  }

  pattern(member: Member): string {
    const { random } = this;
    const { tenant } = member;
    if (!tenant && random.chance(0.4)) return `/t/*/${random.pick(TOPICS)}/*`;
    if (tenant?.apart !== 'mount' && random.chance(0.02)) return '/**';
    if (random.chance(0.1)) return `${this.home(tenant)}/**`;
    return random.chance(0.3) ? this.id(member) : `${this.home(tenant)}/${random.pick(TOPICS)}/*`;
  }

  private home(tenant: Tenant | undefined): string {
    return homeOf(tenant ?? this.random.pick([undefined, ...this.tenants]));
  }
}

/** An id that is one member's alone: it subscribes to its `inbox`, serves its `service` and holds its `entry`. */
export function ownId({ tenant, node }: Member, what: 'inbox' | 'service' | 'entry'): string {
  return `${homeOf(tenant)}/${what}/${node.name}`;
}
