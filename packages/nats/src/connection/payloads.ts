import { cbor, type Codec, json } from '@chanmesh/link';
import type { Id, MessageHeaders } from '@chanmesh/router';
import { ChanmeshError, messageOf, WithHeaders } from '@chanmesh/router/base';
import type { MsgHdrs } from '@nats-io/nats-core';
import { writeHeaders } from '../wire/message-headers.js';
import { encodePlainJson } from '../wire/plain-json.js';

/** A payload with a message's headers. `length` counts both, as the server's `max_payload` does. */
export class HeadedPayload {
  readonly headers: MsgHdrs;
  readonly length: number;

  constructor(
    readonly bytes: Uint8Array,
    given: MessageHeaders,
  ) {
    const { headers, size } = writeHeaders(given);
    this.headers = headers;
    this.length = bytes.length + size;
  }
}

export type Payload = Uint8Array | string | HeadedPayload;

/** Turns messages into payloads that the server will take, and back. */
export class Payloads {
  constructor(
    private readonly codec: Codec,
    private readonly server: { readonly maxPayload: number; readonly takesHeaders: boolean },
  ) {}

  /** For a value, with or without headers. Throws if NATS cannot carry it. */
  encode(message: unknown, id: Id): Payload {
    return message instanceof WithHeaders ? this.encodeHeaded(message, id) : this.encodeValue(message, id);
  }

  /** Throws what the codec throws. */
  decode(data: Uint8Array): unknown {
    return this.codec.decode(data);
  }

  private encodeHeaded({ value, headers }: WithHeaders, id: Id): HeadedPayload {
    if (!this.server.takesHeaders) {
      const message = `A message on ${id.toString()} has headers, and the NATS server takes none. Leave them out, or turn off the server's no_header_support.`;
      throw new ChanmeshError('ERR_UNSUPPORTED', message, { id: id.toString() });
    }
    const payload = new HeadedPayload(this.encodeValue(value, id), headers);
    if (payload.length > this.server.maxPayload)
      throw this.tooLarge(id, `${payload.length} bytes with its headers`);
    return payload;
  }

  private encodeValue(value: unknown, id: Id): Uint8Array {
    const { codec } = this;
    let data: Uint8Array;
    try {
      data = (codec === json && encodePlainJson(value)) || codec.encode(value);
      if (!ArrayBuffer.isView(data)) throw new TypeError(`the codec ${codec.name} returned no bytes`);
    } catch (cause) {
      const message = `A value on ${id.toString()} cannot cross NATS: ${messageOf(cause)}`;
      const code = cause instanceof ChanmeshError ? cause.code : 'ERR_ENCODE';
      throw new ChanmeshError(code, message, { cause, id: id.toString() });
    }
    if (data.length > this.server.maxPayload) throw this.tooLarge(id, `${data.length} bytes`);
    // The client keeps the bytes until it writes, and a user's codec may reuse them.
    return codec === json || codec === cbor ? data : new Uint8Array(data);
  }

  private tooLarge(id: Id, size: string): ChanmeshError {
    const message = `A value on ${id.toString()} has ${size}, and the NATS server takes ${this.server.maxPayload}. Split it, or raise the server's max_payload.`;
    return new ChanmeshError('ERR_TOO_LARGE', message, { id: id.toString() });
  }
}
