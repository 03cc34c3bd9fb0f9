import type { Random } from '../engine/random.js';

/** A peer that goes for good as the restarts begin. */
export interface CasualtySpec {
  readonly role: 'leaf' | 'relay' | 'hub';
  /** A `deserted` one dies while the only hub is away. */
  readonly fate: 'dead' | 'frozen' | 'deserted';
  /** Whether it subscribes to what the others publish. */
  readonly subscribes: boolean;
}

/** What makes a deploy rough. */
export interface Hardships {
  /** The chance that a line is slow. */
  readonly slow: number;
  /** Whether one hub's process pauses again and again. */
  readonly starved: boolean;
  /** Whether the clients belong to two tenants, each under a mount. */
  readonly tenants: boolean;
  /** The chance that a client is a site, which relays for clients of its own. */
  readonly sites: number;
  readonly casualty: CasualtySpec | undefined;
  /** Whether the only hub stays away for longer than `resumeTimeout`. */
  readonly overdue: boolean;
}

export function drawHardships(random: Random, hubs: number): Hardships {
  const alone = hubs === 1;
  const overdue = alone && random.chance(0.3);
  const role = random.pick(alone ? ['leaf', 'leaf', 'relay'] : ['leaf', 'relay', 'hub']);
  const casualty: CasualtySpec = {
    role,
    fate: random.pick(alone ? ['dead', 'frozen', 'deserted'] : ['dead', 'frozen']),
    subscribes: role !== 'hub' && random.chance(0.3),
  };
  return {
    slow: random.pick([0, 0, 0.3, 1]),
    starved: random.chance(0.3),
    tenants: random.chance(0.4),
    sites: random.pick([0, 0.4]),
    casualty: !overdue && random.chance(0.5) ? casualty : undefined,
    overdue,
  };
}
