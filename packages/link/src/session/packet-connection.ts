import { type ChanmeshError, printable } from '@chanmesh/router/base';
import { malformed } from '../bytes.js';
import type { DirectEvents } from '../direct-connection.js';
import type { SafeConnection } from './safe-connection.js';
import type { Reassembler } from './reassembler.js';
import { NO_BYTES } from './memory.js';
import type { Outbox } from './outbox.js';
import { ACK, controlPacket, DATA, distance, FAIL, PacketParser, PING, SEEK } from './packet.js';
import { decodeFields, encodeFields, errorFromReason, reasonFor } from './reason.js';
import { PACKET_OVERHEAD } from './replay-buffer.js';
import { Slicer } from './slicer.js';
import type { Terms } from './terms.js';
import type { TrafficMeter } from './traffic-meter.js';
import { Watchdog } from './watchdog.js';

const BRIEF_LINGER = 250;
/** An acknowledgement gets a packet of its own only when this much has come with nothing going back. */
const ACK_AFTER = 512 * 1024;

/** How far a link has read. */
export interface Bookmark {
  /** DATA packets taken in. */
  readonly received: number;
  /** What has come of the next one's payload. */
  readonly partial: Uint8Array;
}

/** What a connection tells its link. */
export interface PacketEvents {
  /** There may be something to write, or the link may be complete. */
  wake(): void;
  onBroken(reason: string, cause?: Error): void;
  onThrow(thrown: unknown): void;
  onPeerFailed(error: ChanmeshError, dismissed: boolean): void;
}

/** The traffic of a link over one of its connections. */
export class PacketConnection implements DirectEvents {
  private readonly parser: PacketParser;
  private readonly slicer: Slicer | undefined;
  private readonly watchdog: Watchdog;
  /** How many DATA packets of the link come before the next one on this connection. */
  private position: number;
  private unacknowledged = 0;
  /** What the peer last said that it has received. */
  private peerCount = -1;
  private live = true;

  constructor(
    private readonly connection: SafeConnection,
    private readonly outbox: Outbox,
    private readonly reassembler: Reassembler,
    private readonly meter: TrafficMeter,
    private readonly link: PacketEvents,
    { clock, heartbeat, peerHeartbeat, timeouts }: Terms,
    from: Bookmark,
  ) {
    this.position = from.received;
    this.parser = new PacketParser(this, from.partial);
    this.slicer = connection.framed ? new Slicer() : undefined;
    this.watchdog = new Watchdog(this, clock, heartbeat, peerHeartbeat, timeouts.write);
  }

  get heldBytes(): number {
    return this.parser.heldBytes + this.connection.heldBytes;
  }

  get bookmark(): Bookmark {
    const { decoded } = this.reassembler;
    return { received: decoded, partial: this.position === decoded ? this.parser.unfinished : NO_BYTES };
  }

  start(): void {
    this.watchdog.start();
    this.connection.listen(this);
  }

  data(chunk: Uint8Array): void {
    this.read(chunk, chunk.length, false);
  }

  borrowed(buffer: Uint8Array, size: number): void {
    this.read(buffer, size, true);
  }

  progress(): void {
    this.watchdog.bytesArrived();
  }

  drain(): void {
    this.watchdog.bytesTaken();
    this.link.wake();
  }

  close(error?: Error): void {
    this.link.onBroken(error ? printable(error.message) : 'it was closed', error);
  }

  /** Writes what the connection and the window have room for. */
  write(): void {
    const { connection, outbox, reassembler } = this;
    while (!connection.blocked && outbox.waiting && !outbox.replay.windowFull) {
      const { caughtUp } = outbox.replay;
      const chunks = outbox.take(reassembler.decoded, connection.direct);
      if (chunks.length === 0) continue;
      if (caughtUp) this.unacknowledged = 0;
      this.send(chunks);
    }
    if (this.unacknowledged >= ACK_AFTER && !connection.blocked) this.signal(ACK);
  }

  /** Counts toward the next acknowledgement. A packet that waited for a transform counts again when it is through. */
  countRead(cost: number): void {
    if ((this.unacknowledged += cost) >= ACK_AFTER) this.link.wake();
  }

  /** Makes the next `write` tell the peer what has arrived. */
  acknowledgeSoon(): void {
    this.unacknowledged = ACK_AFTER;
    this.link.wake();
  }

  /** Says goodbye: with the reason, or else with the last acknowledgement. */
  end(error?: ChanmeshError, dismissed = false): void {
    this.signal(
      error ? FAIL : ACK,
      error && encodeFields({ ...reasonFor(error), ...(dismissed && { dismissed }) }),
    );
    this.stop();
    // A link that is given up as it closes must not keep its process waiting.
    this.connection.end(error?.code === 'ERR_CLOSED' ? BRIEF_LINGER : undefined);
  }

  destroy(): void {
    this.stop();
    this.connection.destroy();
  }

  packet(
    type: number,
    count: number,
    bytes: Uint8Array,
    start: number,
    end: number,
    borrowed: boolean,
  ): boolean {
    const { link, reassembler } = this;
    if (type === FAIL) {
      const fields = decodeFields(bytes.subarray(start, end)) ?? {};
      link.onPeerFailed(errorFromReason('The peer closed the link', fields), fields.dismissed === true);
    } else if (type === SEEK) {
      const ahead = distance(count, reassembler.received);
      if (ahead > 0) throw malformed('it skips packets that never arrived');
      if (this.position !== reassembler.received + ahead) this.parser.forgetKept();
      this.position = reassembler.received + ahead;
    } else {
      if (count !== this.peerCount) this.onAcknowledged(count);
      if (type === PING) this.acknowledgeSoon();
      else if (type === DATA) this.readData(bytes, start, end, borrowed);
    }
    return this.live;
  }

  stuck(): boolean {
    return this.connection.blocked || this.outbox.replay.windowFull;
  }

  beat(): void {
    if (!this.connection.blocked) this.signal(PING);
    this.slicer?.beat();
    this.outbox.trim();
  }

  dead(reason: string): void {
    this.link.onBroken(reason);
  }

  private read(chunk: Uint8Array, size: number, borrowed: boolean): void {
    this.watchdog.bytesArrived();
    try {
      this.meter.countReceived(size);
      this.parser.push(chunk, size, borrowed);
    } catch (thrown) {
      this.link.onThrow(thrown);
    }
  }

  private onAcknowledged(count: number): void {
    const { outbox } = this;
    this.peerCount = count;
    const freed = outbox.replay.acknowledge(count, this.connection);
    if (freed === 0) return;
    this.slicer?.countAcknowledged(freed);
    this.watchdog.bytesTaken();
    if (outbox.waiting || this.reassembler.ended) this.link.wake();
  }

  private readData(bytes: Uint8Array, start: number, end: number, borrowed: boolean): void {
    const { reassembler } = this;
    this.countRead(end - start + PACKET_OVERHEAD);
    if (this.position++ < reassembler.received) return;
    reassembler.read(bytes, start, end, borrowed);
  }

  private signal(type: number, payload?: Uint8Array): void {
    this.unacknowledged = 0;
    this.send([controlPacket(type, this.reassembler.decoded, payload)]);
  }

  private send(chunks: readonly Uint8Array[]): void {
    this.meter.countSent(chunks);
    this.connection.write(this.slicer?.slice(chunks) ?? chunks);
  }

  private stop(): void {
    this.live = false;
    this.watchdog.stop();
  }
}
