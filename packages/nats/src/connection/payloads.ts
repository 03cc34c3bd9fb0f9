import { cbor, type Codec, json } from '@chanmesh/link';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { encodePlainJson } from '../wire/plain-json.js';

/** Turns values into payloads that the server will take, and back. */
export class Payloads {
  constructor(
    private readonly codec: Codec,
    private readonly server: { readonly maxPayload: number },
  ) {}

  /** Throws if NATS cannot carry the value. */
  encode(value: unknown, id: Id): Uint8Array {
    const { codec } = this;
    const { maxPayload } = this.server;
    let data: Uint8Array;
    try {
      data = (codec === json && encodePlainJson(value)) || codec.encode(value);
      if (!ArrayBuffer.isView(data)) throw new TypeError(`the codec ${codec.name} returned no bytes`);
    } catch (cause) {
      const message = `A value on ${id.toString()} cannot cross NATS: ${messageOf(cause)}`;
      const code = cause instanceof ChanmeshError ? cause.code : 'ERR_ENCODE';
      throw new ChanmeshError(code, message, { cause, id: id.toString() });
    }
    if (data.length > maxPayload) {
      const message = `A value on ${id.toString()} has ${data.length} bytes, and the NATS server takes ${maxPayload}. Split it, or raise the server's max_payload.`;
      throw new ChanmeshError('ERR_TOO_LARGE', message, { id: id.toString() });
    }
    // The client keeps the bytes until it writes, and a user's codec may reuse them.
    return codec === json || codec === cbor ? data : new Uint8Array(data);
  }

  /** Throws what the codec throws. */
  decode(data: Uint8Array): unknown {
    return this.codec.decode(data);
  }
}
