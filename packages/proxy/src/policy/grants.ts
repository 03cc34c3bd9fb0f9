import { hashText } from '@chanmesh/router/extension';

const UNCONFINED = grantOf(undefined, undefined);

/** A number above 0 that is the same for the same identity and mount, at any hub. It is odd if there is an identity. */
export function grantOf(identity: string | undefined, mount: string | undefined): number {
  const text = JSON.stringify([identity, mount]);
  const hash = (hashText(text) >>> 0) * 2 ** 19 + (hashText([...text].reverse().join('')) >>> 13);
  return 2 * hash + (identity === undefined ? 2 : 1);
}

/**
 * Whether what was accepted under the grant `before` may be replayed under the one of `now`. What had neither identity
 * nor mount belonged to nobody, so a hub may come back with a mount for it. A peer that is too old to say has 0.
 */
export function succeeds(now: number, before: number): boolean {
  return now === before || now === 0 || before === 0 || (before === UNCONFINED && now % 2 === 0);
}
