// Where ids go among tenants. Every id and pattern here is written as the hubs name it, so a mount only confines.

/** `ids` stands for a tenant that nothing confines, and that merely uses ids of its own. */
export type Separation = 'mount' | 'filter' | 'ids';

export interface Tenant {
  readonly name: string;
  readonly apart: Separation;
}

/** A link between two routers, as far as the model cares. */
export interface Edge<R> {
  readonly ends: readonly [R, R];
  /** Only ids under this prefix cross. All are under the empty one. */
  readonly scope: string;
  readonly roundTrip: number;
}

/** The prefix of the ids that a tenant uses. Routers of no tenant have one too. */
export function homeOf(tenant: Tenant | undefined): string {
  if (!tenant) return '/ops';
  return tenant.apart === 'ids' ? `/${tenant.name}` : `/t/${tenant.name}`;
}

/** The scope of a link from a tenant to a hub. */
export function scopeOf(tenant: Tenant | undefined): string {
  return !tenant || tenant.apart === 'ids' ? '' : homeOf(tenant);
}

/** What the hubs put before an id of this tenant's routers. */
export function mountOf(tenant: Tenant | undefined): string {
  return tenant?.apart === 'mount' ? homeOf(tenant) : '';
}

export function isUnder(prefix: string, id: string): boolean {
  return `${id}/`.startsWith(`${prefix}/`);
}

/** An id under `prefix` that `pattern` matches, if there is one. The pattern may have `**` only at its end. */
export function instanceUnder(prefix: string, pattern: string): string | undefined {
  const [given, wanted] = [prefix.split('/'), pattern.split('/')];
  for (const [place, segment] of given.entries()) {
    if (wanted[place] === '**') return `${prefix}/any`;
    if (wanted[place] !== '*' && wanted[place] !== segment) return undefined;
  }
  return [...given, ...wanted.slice(given.length)].join('/').replace(/\*+/g, 'any');
}

/** The routers that an id reaches from `origin`. They are also those from which it reaches `origin`. */
export function reachOf<R>(origin: R, id: string, edges: readonly Edge<R>[]): Set<R> {
  const open = edges.filter(({ scope }) => isUnder(scope, id));
  const reached = new Set([origin]);
  for (const router of reached)
    for (const { ends } of open) if (ends.includes(router)) reached.add(ends[0]).add(ends[1]);
  return reached;
}

/** The round trip of the slowest way from `origin` that enters no router twice. */
export function longestRoundTrip<R>(origin: R, edges: readonly Edge<R>[]): number {
  const onward = edges.filter(({ ends }) => !ends.includes(origin));
  const ways = edges
    .filter(({ ends }) => ends.includes(origin))
    .map(({ ends: [a, b], roundTrip }) => roundTrip + longestRoundTrip(a === origin ? b : a, onward));
  return Math.max(0, ...ways);
}
