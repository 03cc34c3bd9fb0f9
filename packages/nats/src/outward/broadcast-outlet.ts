import type { Numbering } from '@chanmesh/proxy/extension';
import type { PublishOptions } from '@nats-io/nats-core';
import { UNCOUNTED } from '../connection/publisher.js';
import type { EchoFilter } from '../echo-filter.js';
import { writeNotice } from '../wire/notices.js';
import { numberedStamp, streamHead } from '../wire/stamps.js';
import { BridgeOutlet, type Egress, natsTarget, type OutletSender } from './bridge-outlet.js';

/** The longest that a new sender's messages wait for the mesh to find its receivers, in milliseconds. */
const HOLD = 1000;
const NUMBER_EVERY = 64;

/** Publishes each message of a broadcast sender, bare, on the subject of its id. */
export class BroadcastOutlet extends BridgeOutlet {
  readonly subjects: readonly [data: string];
  private readonly head: string;
  private readonly shortStamp: PublishOptions;
  private encoded: Uint8Array | undefined;
  private sent = 0;
  private lastRank: number;
  private lastTurn = -1;
  private ended = false;
  /**
   * Messages from while the mesh searches, which limits their number. Receivers that it finds get them over links,
   * and their routers must know that before these copies arrive.
   */
  private held: [data: Uint8Array, stamp: PublishOptions][] | undefined;
  private cancelHold: (() => void) | undefined;

  constructor(
    egress: Egress,
    sender: OutletSender,
    subject: string,
    private readonly noticeSubject: string,
    private readonly numbering: Numbering,
    private readonly echoes: EchoFilter,
  ) {
    super(egress, sender);
    const { serial } = numbering;
    this.subjects = [subject];
    this.head = streamHead({ serial, type: sender.id.type });
    this.shortStamp = { reply: this.head };
    echoes.add(this.head, this);
    this.lastRank = numbering.numbered;
    this.targets = new Set([natsTarget(this.clock, this.hasRoom.bind(this), this.push.bind(this))]);
    if (numbering.afterSearch(() => this.release())) this.held = [];
  }

  override get quiet(): boolean {
    return !this.held && this.publisher.isClear(this);
  }

  override hasRoom(): boolean {
    return this.publisher.hasRoom(this.sender);
  }

  prepare(value: unknown): void {
    this.encoded = this.payloads.encode(value, this.sender.id);
  }

  /** Sends what `prepare` encoded. Within a burst that no link carries, only every so many messages are numbered. */
  override push(): void {
    const { publisher } = this;
    const data = this.encoded!;
    const { numbered } = this.numbering;
    const seq = this.sent++;
    const rank = numbered === this.lastRank ? 0 : numbered;
    const follows = rank === 0 && seq % NUMBER_EVERY !== 0 && publisher.turn === this.lastTurn;
    const stamp = follows ? this.shortStamp : { reply: numberedStamp(this.head, seq, rank) };
    this.encoded = undefined;
    this.lastRank = numbered;
    this.lastTurn = publisher.turn;
    if (!this.held) return publisher.send(this, this.subjects[0], data, stamp);
    this.held.push([data, stamp]);
    this.cancelHold ??= this.clock.after(HOLD, () => this.release());
  }

  /** The server sends a connection's own messages back before it confirms them, so no echo comes after this. */
  override stop(): void {
    this.release();
    this.echoes.delete(this.head, this);
  }

  override finish(): Promise<void> {
    const { publisher, noticeSubject } = this;
    this.release();
    if (this.sent > 0 && !this.ended) {
      const notice = writeNotice({ op: 'end', head: this.head, count: this.sent });
      if (publisher.isClear(this)) publisher.tell(noticeSubject, notice);
      else publisher.send(UNCOUNTED, noticeSubject, notice);
    }
    this.ended = true;
    return super.finish();
  }

  private release(): void {
    const { held = [] } = this;
    this.held = undefined;
    this.cancelHold?.();
    for (const [data, stamp] of held) this.publisher.send(this, this.subjects[0], data, stamp);
  }
}
