import type { Numbering } from '@chanmesh/proxy/extension';
import type { Site } from '../site.js';
import { UNCOUNTED } from '../uplink.js';
import { writeNotice } from '../wire/notices.js';
import { stampOf, streamHead } from '../wire/stamps.js';
import type { Name } from '../wire/subjects.js';
import { BridgeOutlet, natsTarget, type Source } from './bridge-outlet.js';

/** The longest that a new sender's messages wait for the mesh to find its receivers, in milliseconds. */
const HOLD = 1000;

/** Publishes each message of a broadcast sender, bare, on the subject of its id. */
export class BroadcastOutlet extends BridgeOutlet {
  readonly subjects: readonly [data: string];
  private readonly head: string;
  private encoded: Uint8Array | undefined;
  private sent = 0;
  private lastRank: number;
  private ended = false;
  /**
   * Messages from while the mesh searches, which limits their number. Receivers that it finds get them over links,
   * and their routers must know that before these copies arrive.
   */
  private held: [data: Uint8Array, reply: string][] | undefined;
  private cancelHold: (() => void) | undefined;

  constructor(
    site: Site,
    sender: Source,
    private readonly name: Name,
    private readonly numbering: Numbering,
  ) {
    super(site, sender);
    const { serial } = numbering;
    this.subjects = [site.subjects.data(name)];
    this.head = streamHead({ serial, type: sender.id.type });
    site.ownStreams.set(serial, this);
    this.lastRank = numbering.numbered;
    this.targets = new Set([natsTarget(site, this.hasRoom.bind(this), this.push.bind(this))]);
    if (numbering.afterSearch(() => this.release())) this.held = [];
  }

  override get quiet(): boolean {
    return !this.held && this.site.uplink.isClear(this);
  }

  override hasRoom(): boolean {
    return this.site.uplink.hasRoom(this.sender);
  }

  prepare(value: unknown): void {
    this.encoded = this.site.encode(value, this.sender.id);
  }

  /** Sends what `prepare` encoded. */
  override push(): void {
    const data = this.encoded!;
    const { numbered } = this.numbering;
    const reply = stampOf(this.head, this.sent++, numbered === this.lastRank ? 0 : numbered);
    this.encoded = undefined;
    this.lastRank = numbered;
    if (!this.held) return this.site.uplink.send(this, this.subjects[0], data, { reply });
    this.held.push([data, reply]);
    this.cancelHold ??= this.site.port.clock.after(HOLD, () => this.release());
  }

  /** The server sends a connection's own messages back before it confirms them, so no echo comes after this. */
  override stop(): void {
    const { ownStreams } = this.site;
    const { serial } = this.numbering;
    this.release();
    if (ownStreams.get(serial) === this) ownStreams.delete(serial);
  }

  override finish(): Promise<void> {
    const { uplink, subjects } = this.site;
    this.release();
    if (this.sent > 0 && !this.ended) {
      const notice = writeNotice({ op: 'end', head: this.head, count: this.sent });
      const subject = subjects.control('tx', this.name);
      if (uplink.isClear(this)) uplink.tell(subject, notice);
      else uplink.send(UNCOUNTED, subject, notice);
    }
    this.ended = true;
    return super.finish();
  }

  private release(): void {
    const { held = [] } = this;
    this.held = undefined;
    this.cancelHold?.();
    for (const [data, reply] of held) this.site.uplink.send(this, this.subjects[0], data, { reply });
  }
}
