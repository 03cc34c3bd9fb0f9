// A bridge says who sent a message in its reply subject. That leaves the payload bare for plain clients, and costs
// the NATS client a fraction of what a header does.
import { fromToken, toToken } from './tokens.js';

/** What is the same for all messages of one broadcast stream. */
export interface StreamStamp {
  readonly serial: number;
  readonly type: string | undefined;
}

export interface CallStamp {
  readonly router: string;
  readonly type: string | undefined;
}

const STREAM = /^_CM\.(\w{1,11})\.(?:([^.]+)\.)?$/;
const CALL = /\.~r(\w+)\.\w+\.\w+\.t([^.]*)$/;
const STREAM_MARK = '_CM.';
const MAX_TYPE_LENGTH = 256;
const MAX_DIGITS = 15;
const ZERO = 48;

/** Every byte of it is parsed three times for each message, so it is short. */
export function streamHead({ serial, type }: StreamStamp): string {
  return `${STREAM_MARK}${serial.toString(36)}.${type === undefined ? '' : `${toToken(type)}.`}`;
}

/** `rank` is the message's rank in the mesh, or 0. */
export function stampOf(head: string, seq: number, rank: number): string {
  return rank === 0 ? head + seq : `${head}${seq}-${rank}`;
}

export function sequenceIn(stamp: string, head: string): number {
  return numberAt(stamp, head.length);
}

export function rankIn(stamp: string, head: string): number {
  const dash = stamp.indexOf('-', head.length);
  return dash < 0 ? 0 : numberAt(stamp, dash + 1);
}

function numberAt(text: string, start: number): number {
  let number = 0;
  for (let at = start, end = Math.min(text.length, start + MAX_DIGITS); at < end; at++) {
    const digit = text.charCodeAt(at) - ZERO;
    if (digit < 0 || digit > 9) break;
    number = number * 10 + digit;
  }
  return number;
}

/** The part of a reply subject that is a stream's head if the subject is a stamp; `''` if it cannot be one. */
export function headOf(reply: string): string {
  return reply.startsWith(STREAM_MARK) ? reply.slice(0, reply.lastIndexOf('.') + 1) : '';
}

export function readStreamHead(head: string): StreamStamp | undefined {
  const [, serial, type = ''] = STREAM.exec(head) ?? [];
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
