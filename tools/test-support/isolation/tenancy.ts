import { globFilter, mount, type PeerOptions } from '@chanmesh/proxy';

/** One way for a hub to keep its tenants apart. */
export interface Tenancy {
  /** The options of the hub's end of a tenant's link. */
  rules(tenant: string): Pick<PeerOptions, 'filter' | 'translator'>;
  /** What a tenant's ids begin with, as the hub names them. */
  atHub(tenant: string): string;
  /** The same, as the tenant names them. */
  atHome(tenant: string): string;
}

const place = (tenant: string) => `/t/${tenant}`;

export const TENANCIES = {
  'no mount or filter': {
    rules: () => ({}),
    atHub: (tenant) => `/${tenant}`,
    atHome: (tenant) => `/${tenant}`,
  },
  mounts: { rules: (tenant) => ({ translator: mount(place(tenant)) }), atHub: place, atHome: () => '' },
  'glob filters': {
    rules(tenant) {
      const own = { allow: [`${place(tenant)}/**`] };
      return { filter: globFilter({ inward: own, outward: own }) };
    },
    atHub: place,
    atHome: place,
  },
  'function filters': {
    rules(tenant) {
      const isForeign = ({ value }: { value: string }) => !value.startsWith(`${place(tenant)}/`);
      return { filter: { blockInward: isForeign, blockOutward: isForeign } };
    },
    atHub: place,
    atHome: place,
  },
} satisfies Record<string, Tenancy>;

export type TenancyName = keyof typeof TENANCIES;

/** Those that a tenant cannot reach past. */
export const CONFINING: TenancyName[] = ['mounts', 'glob filters', 'function filters'];

/** The token of a peer that sees all ids, under the hub's names. */
export const STAFF = 'staff';

/** Options for a listener that takes each token as the name of a tenant. */
export function admitting(tenancy: Tenancy) {
  return {
    authenticate: ({ token = STAFF }: { token: string | undefined }) =>
      token === STAFF || { identity: token, ...tenancy.rules(token) },
  };
}
