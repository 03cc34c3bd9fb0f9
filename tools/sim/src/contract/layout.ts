import type { Random } from '../engine/random.js';
import type { Separation, Tenant } from '../model/tenancy.js';
import type { Estate, Member } from './estate.js';

const SEPARATIONS: readonly [Separation, ...Separation[]] = ['mount', 'mount', 'filter', 'ids'];

/** One to three hubs, in a chain or a full mesh. */
export async function layHubs(estate: Estate, random: Random): Promise<void> {
  const meshed = random.chance(0.5);
  for (let count = random.pick([1, 1, 2, 2, 3, 3]); count > 0; count--) {
    const others = meshed ? estate.hubs : estate.hubs.slice(-1);
    const hub = estate.add('hub');
    for (const other of others) await estate.link(hub, other);
  }
}

/** Two or three tenants, whose routers are attached to any hubs, and perhaps a client that belongs to none. */
export async function layTenants(estate: Estate, random: Random): Promise<Tenant[]> {
  const usual = random.pick(SEPARATIONS);
  const tenants = ['a', 'b', 'c']
    .slice(0, random.int(2, 3))
    .map((name) => ({ name, apart: random.chance(0.7) ? usual : random.pick(SEPARATIONS) }));
  for (const tenant of tenants)
    for (let count = random.int(1, 3); count > 0; count--) await attach(estate, random, tenant);
  if (random.chance(0.5)) await estate.link(estate.add('client'), random.pick(estate.hubs)!);
  return tenants;
}

async function attach(estate: Estate, random: Random, tenant: Tenant): Promise<void> {
  const hub = random.pick(estate.hubs)!;
  const form = random.pick(['leaf', 'leaf', 'leaf', 'site', 'second link']);
  const member = estate.add(form === 'site' ? 'site' : 'client', tenant);
  await estate.link(member, hub);
  if (form === 'site')
    for (let count = random.int(1, 2); count > 0; count--)
      await estate.link(estate.add('client', tenant), member);
  if (form !== 'second link') return;
  const otherHub: Member | undefined = random.pick(estate.hubs.filter((other) => other !== hub));
  await estate.link(member, otherHub && random.chance(0.4) ? otherHub : estate.add('service', tenant));
}
