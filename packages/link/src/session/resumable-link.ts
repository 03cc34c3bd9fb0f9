import { ChanmeshError } from '@chanmesh/router/base';
import type { ByteWriter } from '../bytes.js';
import type { Lease } from '../lease.js';
import type { Link, LinkEvents } from '../link.js';
import type { SafeConnection } from './safe-connection.js';
import { type Bookmark, PacketConnection, type PacketEvents } from './packet-connection.js';
import { Reassembler } from './reassembler.js';
import { NO_BYTES } from './memory.js';
import { Outbox } from './outbox.js';
import { HEADROOM } from './packet.js';
import { onPageExit, watchPage } from './page-exit.js';
import { coded } from './reason.js';
import type { Terms } from './terms.js';
import { TrafficMeter } from './traffic-meter.js';

export type LinkState = 'open' | 'interrupted' | 'closed';

const START: Bookmark = { received: 0, partial: NO_BYTES };

/** The Link that a handshake makes. Later handshakes give it new connections. */
export class ResumableLink implements Link, PacketEvents {
  state: LinkState = 'open';
  /** Whether the peer has asked us not to dial again. */
  dismissed = false;
  readonly outbox: Outbox;
  private readonly reassembler: Reassembler;
  private readonly meter: TrafficMeter;
  private packets: PacketConnection | undefined;
  /** Where the last connection broke off, while there is no other. */
  private brokenAt = START;
  private events: LinkEvents | undefined;
  private ending: 'no' | 'asked' | 'sent' = 'no';
  private error: ChanmeshError | undefined;
  /** Why the peer closed, while what it sent before that is still with a transform. */
  private peerFailure: ChanmeshError | undefined;
  private dismissing = false;
  private onChange: (() => void) | undefined;
  private awake = false;
  private replacements = 0;
  /** A break that is not yet reported, because a new connection is about to take over. */
  private unreported: ChanmeshError | undefined;
  private cancelGoodbye: (() => void) | undefined;
  private cancelGiveUp: (() => void) | undefined;
  private cancelEndTimeout: (() => void) | undefined;

  constructor(
    readonly terms: Terms,
    connection: SafeConnection,
  ) {
    const { limits, clock } = terms;
    const largestMessage = limits.messageSize + HEADROOM;
    const onThrow = (thrown: unknown): void => this.onThrow(thrown);
    this.outbox = new Outbox(largestMessage, limits.bufferedBytes, terms, {
      advanced: () => this.wake(),
      onThrow,
    });
    this.reassembler = new Reassembler(largestMessage, terms, {
      onThrow,
      advanced: (cost) => {
        if (this.peerFailure) this.onPeerFailed(this.peerFailure);
        else this.packets?.countRead(cost);
      },
      onMessage: (reader) => {
        this.events!.message(reader);
        return this.state !== 'closed';
      },
      onEnd: (dismissed) => {
        this.dismissed = dismissed;
        this.packets?.acknowledgeSoon();
        this.end();
      },
    });
    this.meter = new TrafficMeter(limits.bytesPerSecond, clock);
    this.packets = this.packetsOver(connection, START);
    watchPage();
  }

  get congested(): boolean {
    return this.outbox.congested;
  }

  get heldBytes(): number {
    const reading = this.packets?.heldBytes ?? this.brokenAt.partial.buffer.byteLength;
    return this.outbox.heldBytes + this.reassembler.heldBytes + reading;
  }

  get bookmark(): Bookmark {
    return this.packets?.bookmark ?? this.brokenAt;
  }

  get bytesSent(): number {
    return this.meter.sent;
  }

  get bytesReceived(): number {
    return this.meter.received;
  }

  start(events: LinkEvents): void {
    this.events = events;
    if (this.state === 'closed') return this.terms.clock.defer(() => events.closed(this.error));
    this.packets?.start();
    this.wake();
  }

  send(lane: number, head: ByteWriter, body?: Uint8Array, lease?: Lease): void {
    this.queue(lane, head, body, lease);
    this.wake();
  }

  queue(lane: number, head: ByteWriter, body: Uint8Array = NO_BYTES, lease?: Lease): void {
    if (this.ending !== 'no') return;
    try {
      this.outbox.push(lane, head, body, lease);
    } catch (thrown) {
      this.onThrow(thrown);
    }
  }

  flush(): void {
    this.write();
    if (this.outbox.congested) this.wake();
  }

  /** Drops its connection, if it has one, so that only a resume can go on. */
  disconnect(reason: string): void {
    if (this.packets) this.onBroken(reason);
  }

  /** When the link ends, asks the peer not to dial again. */
  dismiss(): void {
    this.dismissing = true;
  }

  /** Tells whoever supplies the connections each time `state` changes, after the events have been told. */
  watch(onChange: () => void): void {
    this.onChange = onChange;
  }

  sayGoodbye(): void {
    if (this.state === 'closed') return;
    this.cancelGoodbye ??= onPageExit(this.terms.clock, () => {
      this.flush();
      this.fail(new ChanmeshError('ERR_CLOSED', 'The page was closed, reloaded or left.'));
    });
  }

  end(): void {
    if (this.ending !== 'no') return;
    this.ending = 'asked';
    const { clock, timeouts } = this.terms;
    this.cancelEndTimeout = clock.after(timeouts.drain, () => {
      const message = `The peer did not confirm the end of the link within ${timeouts.drain} ms (timeouts.drain).`;
      this.fail(new ChanmeshError('ERR_TIMEOUT', message));
    });
    this.wake();
  }

  fail(error: ChanmeshError): void {
    this.packets?.end(error, this.dismissing && error.code === 'ERR_CLOSED');
    this.close(error);
  }

  /**
   * Says that a handshake is about to bring a new connection. The peer may finish first and drop the old one,
   * which is then no interruption. Call the result when the handshake is over, either way.
   */
  expectReplacement(): () => void {
    this.replacements++;
    return () => {
      if (--this.replacements === 0 && this.unreported) this.interrupt(this.unreported);
    };
  }

  /** Moves to a new connection, on which this end has shown the bookmark `own`, and the peer has told of its own. */
  resume(connection: SafeConnection, own: Bookmark, peer: { received: number; partial: number }): void {
    this.outbox.replay.rewind(peer.received, peer.partial);
    this.packets?.destroy();
    this.packets = this.packetsOver(connection, own);
    this.brokenAt = START;
    this.unreported = undefined;
    this.cancelGiveUp?.();
    if (this.events) this.packets.start();
    this.wake();
    if (this.state === 'open') return;
    this.state = 'open';
    this.events?.resumed();
    this.onChange?.();
  }

  wake(): void {
    if (this.awake) return;
    this.awake = true;
    this.terms.clock.defer(this.work);
  }

  onBroken(reason: string, cause?: Error): void {
    this.brokenAt = this.bookmark;
    this.packets?.destroy();
    this.packets = undefined;
    // Only the acknowledgement of our own END is missing, and that carries no message.
    if (this.reassembler.ended && this.ending === 'sent' && this.outbox.unacknowledged <= 1)
      return this.close();
    const error = new ChanmeshError('ERR_CONNECTION', `The connection broke: ${reason.replace(/\.$/, '')}.`, {
      cause,
    });
    if (this.replacements > 0) this.unreported = error;
    else this.interrupt(error);
  }

  onThrow(thrown: unknown): void {
    this.fail(coded(thrown, 'ERR_PROTOCOL', 'A message could not be handled'));
  }

  onPeerFailed(error: ChanmeshError, dismissed = false): void {
    this.dismissed ||= dismissed;
    this.packets?.destroy();
    if (this.reassembler.decoded < this.reassembler.received) this.peerFailure = error;
    else this.close(error);
  }

  private readonly work = (): void => {
    this.awake = false;
    this.write();
    if (this.state === 'closed') return;
    if (this.reassembler.ended && this.ending === 'sent' && this.outbox.unacknowledged === 0) {
      this.packets?.end();
      this.close();
    } else if (this.outbox.relieve()) {
      this.events?.drained();
    }
  };

  private write(): void {
    if (this.state === 'closed') return;
    try {
      this.packets?.write();
      if (this.ending === 'asked' && this.outbox.lanes.empty) {
        this.ending = 'sent';
        this.outbox.end(this.dismissing);
        this.packets?.write();
      }
    } catch (thrown) {
      this.onThrow(thrown);
    }
  }

  private packetsOver(connection: SafeConnection, from: Bookmark): PacketConnection {
    const { outbox, reassembler, meter, terms } = this;
    return new PacketConnection(connection, outbox, reassembler, meter, this, terms, from);
  }

  private interrupt(error: ChanmeshError): void {
    this.unreported = undefined;
    if (this.state !== 'open') return;
    const { clock, resumeTimeout } = this.terms;
    const giveUp = (detail: string): void =>
      this.close(
        new ChanmeshError('ERR_LINK_LOST', `The link is lost. ${error.message}${detail}`, { cause: error }),
      );
    if (resumeTimeout === 0) return giveUp('');
    this.state = 'interrupted';
    if (resumeTimeout < Infinity) {
      const detail = ` It did not return within ${resumeTimeout} ms (resumeTimeout).`;
      this.cancelGiveUp = clock.after(resumeTimeout, () => giveUp(detail));
    }
    this.events?.interrupted(error);
    this.onChange?.();
  }

  private close(error?: ChanmeshError): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.ending = 'sent';
    this.error = error;
    this.packets = undefined;
    this.brokenAt = START;
    this.cancelGiveUp?.();
    this.cancelEndTimeout?.();
    this.cancelGoodbye?.();
    this.outbox.clear();
    this.reassembler.clear();
    const { events } = this;
    this.terms.clock.defer(() => {
      events?.closed(error);
      this.onChange?.();
    });
  }
}
