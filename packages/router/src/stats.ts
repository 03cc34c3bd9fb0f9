/** Gauges say how things stand; totals count from the router's start. */
export interface RouterStats {
  /** Gauge: attached senders. */
  senders: number;
  /** Gauge: attached receivers and subscriptions. */
  receivers: number;
  /** Gauge: ids that were lately published or called. */
  publishers: number;
  /** Gauge: messages that wait to be accepted. */
  queued: number;
  /** Gauge: links to other routers. */
  links: number;
  /** Gauge: senders of other routers that are known here. */
  streams: number;
  /** Gauge: bindings across links that start, end or pass here. */
  routes: number;
  /** Total: messages accepted from this router's senders. */
  sent: number;
  /** Total: messages that came over links. */
  received: number;
  /** Total: messages discarded by an `overflow` policy, left unread by a receiver that closed, or given up with a peer. */
  dropped: number;
  /** Total: messages that came over one link and went on by another. */
  relayed: number;
  /** Total: published messages that a filter here stopped. One of this router's own counts only if it reached nobody. */
  blocked: number;
  /** Total: messages, published here or come over a link, that went no further because nobody wanted them. */
  unwanted: number;
  /** Total: faults raised here. */
  faults: number;
  /** Total: routing and flow-control messages sent over links. */
  controlSent: number;
  /** Total: bytes sent on links, framing included. */
  bytesSent: number;
  /** Total: bytes received on links, framing included. */
  bytesReceived: number;
}
