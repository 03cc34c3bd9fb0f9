import type { PublishOptions } from '@nats-io/nats-core';
import { writeNotice } from '../wire/notices.js';
import { type BroadcastKind, numberedStamp, streamHead, type StreamStamp } from '../wire/stamps.js';

const NUMBER_EVERY = 64;

/** Counts the broadcasts on one subject, and gives each the stamp by which readers find gaps. */
export class Stamper {
  readonly head: string;
  private readonly short: PublishOptions;
  private sent = 0;
  private lastTurn = -1;

  constructor(
    stream: StreamStamp,
    private readonly kind: BroadcastKind,
  ) {
    this.head = streamHead(stream);
    this.short = { reply: this.head };
  }

  get used(): boolean {
    return this.sent > 0;
  }

  /** Within one turn's burst that no link carries, only every so many messages are numbered. */
  next(turn: number, rank: number): PublishOptions {
    const seq = this.sent++;
    const follows = rank === 0 && seq % NUMBER_EVERY !== 0 && turn === this.lastTurn;
    this.lastTurn = turn;
    return follows ? this.short : { reply: numberedStamp(this.head, seq, rank, this.kind) };
  }

  endNotice(): string {
    return writeNotice({ op: 'end', head: this.head, count: this.sent });
  }
}
