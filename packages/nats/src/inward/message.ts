import type { Codec } from '@chanmesh/link';
import type { Id, MessageHeaders } from '@chanmesh/router';
import { messageOf, withHeaders } from '@chanmesh/router/base';
import type { Feeder, RouterPort } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import { noLine } from '../lines.js';
import type { Losses } from '../losses.js';
import { headerBlockOf } from '../wire/header-block.js';
import { readHeaders } from '../wire/message-headers.js';

/** A decoded message. Its `value` has any headers with it, and its `size` is what it took on the wire. */
export interface InboundMessage {
  readonly value: unknown;
  readonly from: Feeder;
  readonly size: number;
}

/** Where what enters the mesh is shown. */
export type Taps = Pick<RouterPort, 'showToTaps'>;

const ignore = (): void => undefined;

/** Gives receivers the id of what comes from NATS. */
export function feederOn(id: Id): Feeder {
  return { id, receiverLeft: ignore, lineTo: noLine };
}

/** Tells ids apart by their types too. */
export function typedKey(id: Id): string {
  return id.type === undefined ? ` ${id.toString()}` : JSON.stringify([id.type, id.toString()]);
}

/** What a message took on the wire, with its headers. */
export function sizeOf(message: Msg): number {
  return message.data.length + (headerBlockOf(message)?.length ?? 0);
}

/** Headers that cannot be used are reported, and their message goes on without them. */
export function usableHeaders(message: Msg, id: Id | undefined, losses: Losses): MessageHeaders | undefined {
  try {
    const block = headerBlockOf(message);
    return block && readHeaders(block);
  } catch (error) {
    losses.add('ERR_PROTOCOL', id, 1, `from NATS went on without headers. ${messageOf(error)}`);
    return undefined;
  }
}

/** Decodes a message, or reports that it cannot be. */
export type Decode = (message: Msg, from: Feeder) => InboundMessage | undefined;

export function decoder(codec: Codec, losses: Losses): Decode {
  return (message, from) => {
    try {
      const { data } = message;
      const value = codec.decode(data);
      if (!headerBlockOf(message)) return { value, from, size: data.length };
      return {
        value: withHeaders(value, usableHeaders(message, from.id, losses)),
        from,
        size: sizeOf(message),
      };
    } catch (error) {
      losses.add('ERR_DECODE', from.id, 1, `from NATS could not be read: ${messageOf(error)}`);
      return undefined;
    }
  };
}

/** Like `decode`, and shows taps each message as a job. */
export function jobDecoder(decode: Decode, taps: Taps): Decode {
  return (raw, from) => {
    const message = decode(raw, from);
    if (message) taps.showToTaps('job', from.id, message.value);
    return message;
  };
}
