import { type ChanmeshError, printable } from '@chanmesh/router/base';
import { malformed } from '../bytes.js';
import type { ByteRate } from './byte-rate.js';
import type { Carrier } from './carrier.js';
import type { Inbox } from './inbox.js';
import type { Outbox } from './outbox.js';
import { ACK, controlPacket, DATA, distance, FAIL, PacketParser, PING, SEEK } from './packet.js';
import { decodeFields, encodeFields, errorFromReason, reasonFor } from './reason.js';
import { PACKET_OVERHEAD } from './replay-buffer.js';
import { Watchdog } from './watchdog.js';
import type { Terms } from './terms.js';

/** An acknowledgement gets a packet of its own only when this much has come with nothing going back. */
const ACK_AFTER = 512 * 1024;

/** The part of a link that outlasts its connections. */
export interface LinkCore {
  readonly terms: Terms;
  readonly outbox: Outbox;
  readonly inbox: Inbox;
  readonly rate: ByteRate | undefined;
  /** DATA packets taken in. */
  received: number;
  bytesSent: number;
  bytesReceived: number;
  /** There may be something to write, or the link may be complete. */
  wake(): void;
  onBroken(reason: string, cause?: Error): void;
  onThrow(thrown: unknown): void;
  onPeerFailed(error: ChanmeshError): void;
}

/** The traffic of a link over one of its connections. */
export class Exchange {
  private readonly parser = new PacketParser(this);
  private readonly watchdog: Watchdog;
  /** How many DATA packets of the link come before the next one on this connection. */
  private position = 0;
  private unacknowledged = 0;
  private live = true;

  constructor(
    private readonly link: LinkCore,
    private readonly carrier: Carrier,
  ) {
    const { clock, heartbeat, peerHeartbeat, timeouts } = link.terms;
    this.watchdog = new Watchdog(this, clock, heartbeat, peerHeartbeat, timeouts.write);
  }

  start(): void {
    this.watchdog.start();
    this.carrier.listen({
      data: (chunk) => this.read(chunk),
      drain: () => {
        this.watchdog.progressed = true;
        this.link.wake();
      },
      close: (error) => this.link.onBroken(error ? printable(error.message) : 'it was closed', error),
    });
  }

  /** Writes what the connection and the window have room for. */
  write(): void {
    const { link, carrier } = this;
    const { outbox } = link;
    while (!carrier.blocked && outbox.waiting && !outbox.replay.windowFull) {
      if (outbox.replay.caughtUp) this.unacknowledged = 0;
      this.send(outbox.take(link.received));
    }
    if (this.unacknowledged >= ACK_AFTER && !carrier.blocked) this.signal(ACK);
  }

  /** Makes the next `write` tell the peer what has arrived. */
  acknowledgeSoon(): void {
    this.unacknowledged = ACK_AFTER;
    this.link.wake();
  }

  /** Says goodbye: with the reason, or else with the last acknowledgement. */
  end(error?: ChanmeshError): void {
    this.signal(error ? FAIL : ACK, error && encodeFields(reasonFor(error)));
    this.stop();
    this.carrier.end();
  }

  destroy(): void {
    this.stop();
    this.carrier.destroy();
  }

  packet(type: number, count: number, bytes: Uint8Array, start: number, end: number): boolean {
    const { link } = this;
    if (type === FAIL) {
      link.onPeerFailed(
        errorFromReason('The peer closed the link', decodeFields(bytes.subarray(start, end)) ?? {}),
      );
    } else if (type === SEEK) {
      const ahead = distance(count, link.received);
      if (ahead > 0) throw malformed('it skips packets that never arrived');
      this.position = link.received + ahead;
    } else {
      if (link.outbox.replay.acknowledge(count)) {
        this.watchdog.progressed = true;
        if (link.outbox.waiting || link.inbox.ended) link.wake();
      }
      if (type === PING) this.acknowledgeSoon();
      else if (type === DATA) this.readData(bytes, start, end);
    }
    return this.live;
  }

  stuck(): boolean {
    return this.carrier.blocked || this.link.outbox.replay.windowFull;
  }

  beat(): void {
    if (!this.carrier.blocked) this.signal(PING);
    this.link.outbox.trim();
  }

  dead(reason: string): void {
    this.link.onBroken(reason);
  }

  private read(chunk: Uint8Array): void {
    const { link } = this;
    this.watchdog.heard = true;
    link.bytesReceived += chunk.length;
    try {
      link.rate?.spend(chunk.length);
      this.parser.push(chunk);
    } catch (thrown) {
      link.onThrow(thrown);
    }
  }

  private readData(bytes: Uint8Array, start: number, end: number): void {
    const { link } = this;
    if ((this.unacknowledged += end - start + PACKET_OVERHEAD) >= ACK_AFTER) link.wake();
    if (this.position++ < link.received) return;
    link.received++;
    link.inbox.read(bytes, start, end);
  }

  private signal(type: number, payload?: Uint8Array): void {
    this.unacknowledged = 0;
    this.send([controlPacket(type, this.link.received, payload)]);
  }

  private send(chunks: Uint8Array[]): void {
    for (const chunk of chunks) this.link.bytesSent += chunk.length;
    this.carrier.write(chunks);
  }

  private stop(): void {
    this.live = false;
    this.watchdog.stop();
  }
}
