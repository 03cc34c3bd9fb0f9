// A bridge says who sent a message in its reply subject. That leaves the payload bare for plain clients, and costs
// the NATS client a fraction of what a header does.
import { fromToken, toToken } from './tokens.js';

/** What is the same for all messages of one broadcast stream. */
export interface StreamStamp {
  readonly serial: number;
  readonly type: string | undefined;
}

/** Whether a broadcast was published, or sent on a channel. */
export type BroadcastKind = 'publish' | 'send';

export interface CallStamp {
  readonly router: string;
  readonly type: string | undefined;
}

const STREAM = /^_CM\.(?:([^.]+)\.)?([\da-z]{1,11})$/;
const NUMBERS = /^-(\d{1,15})-(\d{1,15})$/;
const CALL = /\.~r(\w+)\.\w+\.\w+\.t([^.]*)$/;
const STREAM_MARK = '_CM';
const MAX_TYPE_LENGTH = 256;

/** A stamp by itself, for a message that follows the one before. Each byte is parsed three times, so it is short. */
export function streamHead({ serial, type }: StreamStamp): string {
  return [STREAM_MARK, ...(type === undefined ? [] : [toToken(type)]), serial.toString(36)].join('.');
}

/** `rank` is the message's rank in the mesh, or 0. A channel's has a leading zero, which released bridges pass over. */
export function numberedStamp(head: string, seq: number, rank: number, kind: BroadcastKind): string {
  return `${head}-${seq}${kind === 'send' ? '-0' : '-'}${rank}`;
}

export function numbersIn(
  stamp: string,
  head: string,
): { seq: number; rank: number; kind: BroadcastKind } | undefined {
  const [, seq, rank] = NUMBERS.exec(stamp.slice(head.length)) ?? [];
  if (!seq || !rank) return undefined;
  return {
    seq: Number(seq),
    rank: Number(rank),
    kind: rank.length > 1 && rank[0] === '0' ? 'send' : 'publish',
  };
}

/** The part of a reply subject that is a stream's head if the subject is a stamp; `''` if it cannot be one. */
export function headOf(reply: string): string {
  if (!reply.startsWith(STREAM_MARK)) return '';
  const dash = reply.indexOf('-', reply.lastIndexOf('.'));
  return dash < 0 ? reply : reply.slice(0, dash);
}

export function readStreamHead(head: string): StreamStamp | undefined {
  const [, type = '', serial] = STREAM.exec(head) ?? [];
  return serial ? { serial: parseInt(serial, 36), type: readType(type) } : undefined;
}

/** Under this, one bridge of a router receives its replies. */
export function replyRoot(inboxPrefix: string, router: string, bridge: string): string {
  return `${inboxPrefix}.~r${router}.${bridge}.`;
}

/** The last token of a call's reply subject. */
export function typeToken(type: string | undefined): string {
  return `t${toToken(type ?? '')}`;
}

export function readCallStamp(reply: string): CallStamp | undefined {
  const [, router, type] = (reply.includes('.~r') && CALL.exec(reply)) || [];
  return router ? { router, type: readType(type!) } : undefined;
}

/** A type that no id can have counts as none. */
export function usableType(type: unknown): string | undefined {
  return typeof type === 'string' && type !== '' && type.length <= MAX_TYPE_LENGTH ? type : undefined;
}

function readType(token: string): string | undefined {
  try {
    return usableType(fromToken(token));
  } catch {
    return undefined;
  }
}
