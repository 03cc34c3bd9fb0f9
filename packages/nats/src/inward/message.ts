import type { Codec } from '@chanmesh/link';
import type { Id } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import type { Feeder } from '@chanmesh/router/extension';
import { noLine } from '../lines.js';
import type { Losses } from '../losses.js';

/** A decoded message. Its `size` is what it took on the wire. */
export interface InboundMessage {
  readonly value: unknown;
  readonly from: Feeder;
  readonly size: number;
}

const ignore = (): void => undefined;

/** Gives receivers the id of what comes from NATS. */
export function feederOn(id: Id): Feeder {
  return { id, receiverLeft: ignore, lineTo: noLine };
}

/** Tells ids apart by their types too. */
export function typedKey(id: Id): string {
  return id.type === undefined ? ` ${id.toString()}` : JSON.stringify([id.type, id.toString()]);
}

/** Decodes a message, or reports that it cannot be. */
export type Decode = (data: Uint8Array, from: Feeder) => InboundMessage | undefined;

export function decoder(codec: Codec, losses: Losses): Decode {
  return (data, from) => {
    try {
      return { value: codec.decode(data), from, size: data.length };
    } catch (error) {
      losses.add('ERR_DECODE', from.id, 1, `from NATS could not be read: ${messageOf(error)}`);
      return undefined;
    }
  };
}
