// Each of these continues "3 messages on /a".
import { ChanmeshError, type ErrorCode, messageOf } from '@chanmesh/router/base';

export function lostReason(why: string): string {
  return `may not have crossed NATS: ${why}`;
}

export function deniedReason(why: string): string {
  return `did not cross NATS: ${why}. Grant the permission, or filter the id out`;
}

/** For a leaf's value that NATS cannot carry. */
export function unrelayed(error: unknown): { code: ErrorCode; why: string } {
  const code = error instanceof ChanmeshError ? error.code : 'ERR_ENCODE';
  return { code, why: `from a linked router could not be relayed. ${messageOf(error)}` };
}
