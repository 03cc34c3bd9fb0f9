import type { AuthGrant, AuthRequest, DialOptions } from '@chanmesh/proxy';
import type { Build } from '../build.js';
import { homeOf, type Separation, type Tenant } from '../model/tenancy.js';

/** The options with which a router of this tenant dials a hub. */
export function credentialsOf(tenant: Tenant | undefined): DialOptions {
  return tenant ? { token: tokenOf(tenant) } : {};
}

export function tokenOf({ name, apart }: Tenant): string {
  return `${name} ${apart}`;
}

/** A hub's `authenticate`. It confines a tenant as its token says, and lets in a router with none as it is. */
export function admitTenants({ proxy }: Build): (peer: AuthRequest) => AuthGrant | true {
  return ({ token }) => {
    if (token === undefined) return true;
    const [name, apart] = token.split(' ') as [string, Separation];
    const home = homeOf({ name, apart });
    const rule = { allow: [`${home}/**`] };
    return {
      identity: name,
      ...(apart === 'mount' && { translator: proxy.mount(home) }),
      ...(apart === 'filter' && { filter: proxy.globFilter({ inward: rule, outward: rule }) }),
    };
  };
}
