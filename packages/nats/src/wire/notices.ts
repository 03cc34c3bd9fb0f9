// What bridges tell each other about streams, as JSON whatever the codec. docs/reference/nats.md lists them.
import type { Msg } from '@nats-io/nats-core';
import { headerBlockOf, statusIn } from './header-block.js';

export type Notice =
  /**
   * A round-robin sender looks for receivers. With `again`, those that have answered before answer too. A leaf's sender
   * has a group at each hub that it comes to, so `stream` gives its serial in the mesh.
   */
  | { op: 'open'; router: string; serial: number; stream?: number; type?: string; again: boolean }
  /** How many of a bridge's receivers are in a sender's queue group. */
  | { op: 'members'; bridge: string; count: number }
  | { op: 'shut'; serial: number }
  /** A broadcast stream is over, after `count` messages. */
  | { op: 'end'; head: string; count: number };

/** The name of every queue group. */
export const QUEUE = 'chanmesh';
/** A round-robin sender repeats its `open` this often, and either end gives the other up after `LEASE`. */
export const RENEWAL = 5000;
export const LEASE = 16_000;

const MAX_NOTICE_SIZE = 8192;

const FIELDS = new Map<unknown, Record<string, string>>([
  ['open', { router: 'string', serial: 'number', again: 'boolean' }],
  ['members', { bridge: 'string', count: 'number' }],
  ['shut', { serial: 'number' }],
  ['end', { head: 'string', count: 'number' }],
]);

export function writeNotice(notice: Notice): string {
  return JSON.stringify(notice);
}

/** Anything else is ignored, so that a later version can say more. */
export function readNotice(message: Msg): Notice | undefined {
  if (message.data.length > MAX_NOTICE_SIZE) return undefined;
  try {
    const notice = message.json<Record<string, unknown>>();
    const fits = ([key, type]: [string, string]): boolean =>
      type === 'number'
        ? Number.isSafeInteger(notice[key]) && (notice[key] as number) >= 0
        : typeof notice[key] === type;
    const fields = FIELDS.get(notice.op);
    return fields && Object.entries(fields).every(fits) ? (notice as Notice) : undefined;
  } catch {
    return undefined;
  }
}

export type OpenNotice = Notice & { op: 'open' };

/** The serial under which links carry the sender. */
export function streamOf({ serial, stream }: OpenNotice): number {
  return typeof stream === 'number' ? stream : serial;
}

/** The server's answer to a message with a reply subject that no subscription matched. */
export function isNoResponders(message: Msg): boolean {
  const block = headerBlockOf(message);
  return block !== undefined && message.data.length === 0 && statusIn(block) === 503;
}
