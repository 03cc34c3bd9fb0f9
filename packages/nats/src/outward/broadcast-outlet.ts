import type { Numbering } from '@chanmesh/proxy/extension';
import type { PublishOptions } from '@nats-io/nats-core';
import type { Payload } from '../connection/payloads.js';
import { UNCOUNTED } from '../connection/ping-round.js';
import type { EchoFilter } from '../echo-filter.js';
import { BridgeOutlet, type Egress, natsTarget, type OutletSender } from './bridge-outlet.js';
import { Stamper } from './stamper.js';

/** The longest that a new sender's messages wait for the mesh to find its receivers, in milliseconds. */
const HOLD = 1000;

/** It is `transient` if it stands for `publish`. */
export type Broadcaster = OutletSender & { readonly transient: boolean };

/** Publishes each message of a broadcast sender, bare, on the subject of its id. */
export class BroadcastOutlet extends BridgeOutlet {
  private readonly stamper: Stamper;
  private encoded: Payload | undefined;
  private lastRank: number;
  private ended = false;
  /**
   * Messages from while the mesh searches, which limits their number. Receivers that it finds get them over links,
   * and their routers must know that before these copies arrive.
   */
  private held: [data: Payload, stamp: PublishOptions][] | undefined;
  private readonly whenReleased: (() => void)[] = [];
  private cancelHold: (() => void) | undefined;

  constructor(
    egress: Egress,
    sender: Broadcaster,
    private readonly subject: string,
    private readonly noticeSubject: string,
    private readonly numbering: Numbering,
    private readonly echoes: EchoFilter,
  ) {
    super(egress, sender);
    this.stamper = new Stamper(
      { serial: numbering.serial, type: sender.id.type },
      sender.transient ? 'publish' : 'send',
    );
    echoes.add(this.stamper.head, this);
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

  /** Sends what `prepare` encoded. */
  override push(): void {
    const { publisher } = this;
    const data = this.encoded!;
    const { numbered } = this.numbering;
    const stamp = this.stamper.next(publisher.turn, numbered === this.lastRank ? 0 : numbered);
    this.encoded = undefined;
    this.lastRank = numbered;
    if (!this.held) return publisher.send(this, this.subject, data, stamp);
    this.held.push([data, stamp]);
    this.cancelHold ??= this.clock.after(HOLD, () => this.release());
  }

  /** The server sends a connection's own messages back before it confirms them, so no echo comes after this. */
  override stop(): void {
    this.release();
    this.echoes.delete(this.stamper.head, this);
  }

  override async finish(): Promise<void> {
    const { publisher, noticeSubject } = this;
    if (this.held?.length) await new Promise<void>((resolve) => this.whenReleased.push(resolve));
    this.release();
    if (this.stamper.used && !this.ended) {
      const notice = this.stamper.endNotice();
      if (publisher.isClear(this)) publisher.tell(noticeSubject, notice);
      else publisher.send(UNCOUNTED, noticeSubject, notice);
    }
    this.ended = true;
    await super.finish();
  }

  private release(): void {
    const { held = [] } = this;
    this.held = undefined;
    this.cancelHold?.();
    for (const [data, stamp] of held) this.publisher.send(this, this.subject, data, stamp);
    for (const resolve of this.whenReleased.splice(0)) resolve();
  }
}
