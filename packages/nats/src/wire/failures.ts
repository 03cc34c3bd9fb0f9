// A failed call is marked with the headers of the NATS service API, so that plain clients can tell it from a result.
import { printable } from '@chanmesh/router/base';
import type { WireError } from '@chanmesh/rpc/extension';
import { headers, type Msg, type MsgHdrs } from '@nats-io/nats-core';
import { fieldsIn, headerBlockOf } from './header-block.js';

const DESCRIPTION = 'Nats-Service-Error';
const CODE = 'Nats-Service-Error-Code';
/** Says that the body is the error as JSON. */
const DETAILED = 'Chanmesh-Error';
const MAX_DESCRIPTION_LENGTH = 500;

const STATUSES = new Map<unknown, number>([
  ['ERR_DECODE', 400],
  ['ERR_SCHEMA', 400],
  ['ERR_NO_RESPONDER', 503],
  ['ERR_OVERFLOW', 503],
]);

export function failureHeaders({ message, code }: WireError): MsgHdrs {
  const result = headers();
  result.set(DESCRIPTION, printable(message.slice(0, MAX_DESCRIPTION_LENGTH)).replace(/\s/g, ' '));
  result.set(CODE, String(STATUSES.get(code) ?? 500));
  result.set(DETAILED, '1');
  return result;
}

/** The error in a reply, if it is one. It comes from a peer, and `errorFromWire` checks it. */
export function failureIn(reply: Msg): WireError | undefined {
  const block = headerBlockOf(reply);
  if (!block) return undefined;
  const { fields } = fieldsIn(block);
  if (!fields.has(DESCRIPTION) && !fields.has(CODE)) return undefined;
  const code = Number(fields.get(CODE) || NaN);
  const plain = {
    name: 'Error',
    message: fields.get(DESCRIPTION) ?? '',
    code: isNaN(code) ? undefined : code,
  };
  try {
    return fields.has(DETAILED) ? reply.json<WireError>() : plain;
  } catch {
    return plain;
  }
}
