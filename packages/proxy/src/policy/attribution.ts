import type { From, PeerInfo } from '@chanmesh/router';
import { type Claims, MAX_IDENTITY_LENGTH } from '../wire/claims.js';

export interface AttributionRules {
  /** Whether the peer's word counts for the identities of those behind it. */
  readonly believes: boolean;
  readonly shares: boolean;
}

/** By default, an end that `listens` neither believes identities nor tells them. */
export function attributionRules(
  { trusted, shareIdentities }: { readonly trusted?: boolean; readonly shareIdentities?: boolean },
  identity: string | undefined,
  listens: boolean,
): AttributionRules {
  return { believes: trusted ?? (identity === undefined && !listens), shares: shareIdentities ?? !listens };
}

/** One link's rules for senders' identities: whose a message is when it comes in, and what the peer is told. */
export class Attribution {
  private readonly own: From;
  private last: From;

  constructor(
    { router, name, identity }: PeerInfo,
    private readonly rules: AttributionRules,
  ) {
    this.own = this.last = fromOf(router, name, identity);
  }

  get peer(): From {
    return this.own;
  }

  get shares(): boolean {
    return this.rules.shares;
  }

  /** Who sent what started at `router`. The same sender gets the same object for as long as no other comes between. */
  admit(router: string, claims: Claims | undefined): From {
    const { own, last } = this;
    if (router === own.router) return own;
    const identity = this.rules.believes ? claims?.identity : own.identity;
    if (last.router === router && last.name === claims?.name && last.identity === identity) return last;
    return (this.last = fromOf(router, claims?.name, identity));
  }

  /** What the peer may know of a sender. */
  disclose(from: From): From {
    const { router, name, identity } = from;
    const shown = identity === undefined || (this.rules.shares && identity.length <= MAX_IDENTITY_LENGTH);
    return shown ? from : fromOf(router, name, undefined);
  }
}

/** What it takes to keep a sender's texts, in bytes. */
export function costOfFrom({ name, identity }: Claims): number {
  return 2 * ((name?.length ?? 0) + (identity?.length ?? 0));
}

function fromOf(router: string, name: string | undefined, identity: string | undefined): From {
  if (identity === undefined) return name === undefined ? { router } : { router, name };
  return name === undefined ? { router, identity } : { router, name, identity };
}
