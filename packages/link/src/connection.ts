/** What a transport knows of the other end. */
export interface ConnectionInfo {
  /** Such as `'tcp'`, `'wss'` or `'port'`. */
  readonly transport: string;
  /** Where the other end is, such as its IP address and port. */
  readonly address?: string;
  /** The peer's TLS certificate, if it gave one that was verified. */
  readonly certificate?: {
    readonly subject: Readonly<Record<string, string | string[] | undefined>>;
    readonly fingerprint256: string;
    readonly subjectaltname?: string;
  };
  /** The headers of a WebSocket upgrade, or of the request that opened an HTTP connection. */
  readonly headers?: Readonly<Record<string, string | string[] | undefined>>;
}

/** What a `Connection` calls, from `open` on. */
export interface ConnectionEvents {
  /** Bytes arrived. The chunk now belongs to the listener: the transport never writes to it again. */
  data(chunk: Uint8Array): void;
  /** Bytes arrived that are not yet a whole chunk. They count as a sign of life. */
  progress?(): void;
  /** There is room again after `write` returned `false`. */
  drain(): void;
  /** The connection is over, whichever end ended it. Called once, and last. */
  close(error?: Error): void;
}

/** An ordered, reliable, two-way stream of bytes. Chunk boundaries need not survive. */
export interface Connection {
  /** What the transport knows of the other end. `authenticate` and `peer` show it. */
  readonly info?: ConnectionInfo;
  /** Whether a chunk reaches the other end whole or not at all, as a WebSocket message does. Chunks are then kept small. */
  readonly framed?: boolean;
  /** The memory that the transport holds now, for bytes that are unsent or partly read. */
  readonly heldBytes?: number;
  /** Starts the events. Called once; what arrived earlier must not be lost. */
  open(events: ConnectionEvents): void;
  /** Told when the peer has passed the handshake, for a transport that holds strangers to less. */
  accepted?(): void;
  /** Sends a chunk, which neither side changes afterwards. `false` asks the caller to wait for `drain`. */
  write(chunk: Uint8Array): boolean;
  /** Like `write` for each chunk, where the transport can send several at the cost of one. */
  writev?(chunks: readonly Uint8Array[]): boolean;
  /** Sends what was written, then closes. */
  end(): void;
  /** Closes at once. */
  destroy(): void;
  /** Stops `data` events, where the transport can. */
  pause?(): void;
  /** Undoes `pause`. */
  resume?(): void;
}
