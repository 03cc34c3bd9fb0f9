// A bridge says who sent a message in its reply subject. That leaves the payload bare for plain clients, and costs
// the NATS client a fraction of what a header does.
import { fromToken, toToken } from './tokens.js';

/** What is the same for all messages of one broadcast stream. */
export interface StreamStamp {
  /** The bridged router that published it. */
  readonly router: string;
  readonly serial: number;
  readonly type: string | undefined;
}

export interface CallStamp {
  readonly router: string;
  readonly type: string | undefined;
}

const STREAM = /\.~b(\w+)\.(\w{1,11})\.t([^.]*)\.$/;
const CALL = /\.~r(\w+)\.\w+\.\w+\.t([^.]*)$/;
const STREAM_MARK = '.~b';
const MAX_TYPE_LENGTH = 256;

/** A message's stamp is this, its sequence number, a dash and its rank in the mesh. */
export function streamHead(inboxPrefix: string, { router, serial, type }: StreamStamp): string {
  return `${inboxPrefix}${STREAM_MARK}${router}.${serial.toString(36)}.${typeToken(type)}.`;
}

/** The part of a reply subject that is a stream's head if the subject is a stamp; `''` if it cannot be one. */
export function headOf(reply: string): string {
  return reply.includes(STREAM_MARK) ? reply.slice(0, reply.lastIndexOf('.') + 1) : '';
}

export function readStreamHead(head: string): StreamStamp | undefined {
  const [, router, serial, type] = STREAM.exec(head) ?? [];
  return router ? { router, serial: parseInt(serial!, 36), type: readType(type!) } : undefined;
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
