/** Turns values into bytes and back. Both ends of a link must use a codec of the same name. */
export interface Codec {
  /** What the two ends compare in the handshake. `cbor` and `json` belong to the built-in codecs. */
  readonly name: string;
  /** Throws if the value cannot be carried. */
  encode(value: unknown): Uint8Array;
  /** Throws if the bytes are malformed. They come from a peer, and must not be changed. */
  decode(bytes: Uint8Array): unknown;
}
