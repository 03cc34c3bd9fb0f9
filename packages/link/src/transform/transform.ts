/** Rewrites each packet of a link, as compression or encryption does. Both ends need the same chain. */
export interface Transform {
  /** What the two ends compare in the handshake. */
  readonly name: string;
  /** Must not change `bytes`. */
  encode(bytes: Uint8Array): Uint8Array;
  /** Undoes `encode`. Throws if the bytes are malformed, or if the result would be longer than `maxSize`. */
  decode(bytes: Uint8Array, maxSize: number): Uint8Array;
}

/** A transform whose methods may return promises. Each gets one packet at a time, in order. */
export interface AsyncTransform {
  /** Both ends need the same. */
  readonly name: string;
  /** Must not change `bytes`. */
  encode(bytes: Uint8Array): Uint8Array | PromiseLike<Uint8Array>;
  /** Undoes `encode`. Fails if the bytes are malformed, or if the result would be longer than `maxSize`. */
  decode(bytes: Uint8Array, maxSize: number): Uint8Array | PromiseLike<Uint8Array>;
}
