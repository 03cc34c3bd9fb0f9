import type { Id } from '@chanmesh/router';
import type { RouterPort } from '@chanmesh/router/extension';
import type { PublishOptions } from '@nats-io/nats-core';
import type { LossReporter } from '../connection/ping-round.js';
import type { SendOptions } from '../connection/publisher.js';
import type { EchoFilter } from '../echo-filter.js';
import type { IdMapper } from '../id-mapper.js';
import type { Losses } from '../losses.js';
import { streamHead } from '../wire/stamps.js';
import { deniedReason, lostReason } from './reasons.js';
import { Stamper } from './stamper.js';

/** A topic that was not used between two sweeps is forgotten. Milliseconds. */
const SWEEP_INTERVAL = 1000;
const MAX_TOPICS = 100_000;
/** How many of those may have been used only once, so that a run of new ids leaves room and costs little. */
const MAX_UNPROVEN = 8192;
/** While it has that many, and no id that came again, only one id in so many is looked up. */
const STRIDE = 31;

/** An id that is published on. */
export class Topic implements LossReporter {
  used = true;
  repeated = false;
  stamper: Stamper | undefined = undefined;

  /** With no `subject`, it does not cross. It is `refused` if it should, but NATS cannot name it. */
  constructor(
    readonly id: Id,
    readonly subject: string | undefined,
    readonly refused: boolean,
    private readonly losses: Losses,
  ) {}

  lost(count: number, why: string): void {
    this.losses.add('ERR_MESSAGES_LOST', this.id, count, lostReason(why));
  }

  denied(why: string): void {
    this.losses.add('ERR_AUTH', this.id, 1, deniedReason(why));
  }
}

/**
 * A cache of the ids that are being published on. An id that comes again gets a head of its own, so that readers can
 * count its gaps. All other messages share one head, and have no numbers: a reader may want only some of them.
 */
export class Topics {
  private readonly byText = new Map<string, Topic>();
  private readonly untyped: SendOptions;
  private unproven = 0;
  private skipped = 0;
  private cancelSweep: (() => void) | undefined;

  /** `ended` is told when an id that had a head of its own is forgotten. */
  constructor(
    private readonly ids: Pick<IdMapper, 'subjectOf'>,
    private readonly echoes: EchoFilter,
    private readonly losses: Losses,
    private readonly port: Pick<RouterPort, 'clock' | 'fault'>,
    private readonly ended: (subject: string, notice: string) => void,
  ) {
    this.untyped = { ...this.sharedStamp(undefined), forEcho: true };
  }

  find(id: Id): Topic {
    const { byText } = this;
    const flooded = this.unproven >= MAX_UNPROVEN && this.unproven === byText.size;
    const known = flooded && ++this.skipped % STRIDE !== 0 ? undefined : byText.get(id.toString());
    if (known && known.id.type === id.type && known.id.scope === id.scope) {
      if (!known.repeated) this.unproven--;
      known.used = known.repeated = true;
      return known;
    }
    let subject: string | undefined;
    let refusal: Error | undefined;
    try {
      subject = this.ids.subjectOf(id);
    } catch (error) {
      refusal = error as Error;
    }
    const topic = new Topic(id, subject, refusal !== undefined, this.losses);
    if (!known && this.unproven < MAX_UNPROVEN && byText.size < MAX_TOPICS) this.keep(topic);
    if (refusal) this.port.fault(refusal);
    return topic;
  }

  /** For the topic's next message, which is sent in the publisher's `turn`. */
  stamp(topic: Topic, turn: number): PublishOptions {
    const { type } = topic.id;
    if (!topic.repeated) return type === undefined ? this.untyped : this.sharedStamp(type);
    return (topic.stamper ??= new Stamper({ serial: this.echoes.newSerial(), type }, 'publish')).next(
      turn,
      0,
    );
  }

  clear(): void {
    this.cancelSweep?.();
    this.cancelSweep = undefined;
    for (const topic of this.byText.values()) this.forget(topic);
  }

  private sharedStamp(type: string | undefined): PublishOptions {
    return { reply: streamHead({ serial: this.echoes.sharedSerial, type }) };
  }

  private keep(topic: Topic): void {
    this.byText.set(topic.id.toString(), topic);
    this.unproven++;
    this.sweepLater();
  }

  private forget({ id, subject, repeated, stamper }: Topic): void {
    this.byText.delete(id.toString());
    if (!repeated) this.unproven--;
    if (stamper) this.ended(subject!, stamper.endNotice());
  }

  private sweepLater(): void {
    this.cancelSweep ??= this.port.clock.after(SWEEP_INTERVAL, () => this.sweep(), true);
  }

  private sweep(): void {
    this.cancelSweep = undefined;
    for (const topic of this.byText.values()) {
      if (topic.used) topic.used = false;
      else this.forget(topic);
    }
    if (this.byText.size > 0) this.sweepLater();
  }
}
