import type { BusTap } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import type { NatsBacklog } from '../connection/backlog.js';
import { type LossReporter, UNCOUNTED } from '../connection/ping-round.js';
import { ANSWER_TIMEOUT } from '../connection/publisher.js';
import type { Subjects } from '../wire/subjects.js';
import type { Egress } from './bridge-outlet.js';
import { unrelayed } from './reasons.js';
import type { Topic, Topics } from './topics.js';

/** A leaf's message, whose loss its publisher hears of too. */
class Relayed implements LossReporter {
  constructor(
    private readonly topic: Topic,
    private readonly settle: (arrived: boolean) => void,
  ) {}

  lost(count: number, why: string): void {
    this.topic.lost(count, why);
    this.settle(false);
  }

  denied(why: string): void {
    this.topic.denied(why);
    this.settle(false);
  }
}

/** Takes what the router and its leaves publish to NATS, in one order for all ids. */
export class Tap implements BusTap {
  /** Kept apart, because a filter can tell a leaf's ids from the router's own. */
  private readonly own: Topics;
  private readonly relayed: Topics;
  private open = true;

  constructor(
    private readonly egress: Egress,
    private readonly backlog: NatsBacklog,
    private readonly subjects: Pick<Subjects, 'noticesOn'>,
    newTopics: (ended: (subject: string, notice: string) => void) => Topics,
  ) {
    const ended = (subject: string, notice: string): void => this.sendNotice(subject, notice);
    this.own = newTopics(ended);
    this.relayed = newTopics(ended);
  }

  /** How many messages wait for room. */
  get queued(): number {
    return this.backlog.length;
  }

  carries(id: Id): boolean {
    return this.open && this.own.find(id).subject !== undefined;
  }

  prepare(id: Id, value: unknown): (() => boolean) | undefined {
    if (!this.open) return undefined;
    const { own, backlog, egress } = this;
    const topic = own.find(id);
    const { subject } = topic;
    if (subject === undefined) return undefined;
    backlog.checkRoom(id);
    const data = egress.payloads.encode(value, id);
    return () => backlog.add(topic, subject, data, own.stamp(topic, egress.publisher.turn));
  }

  hasRoom(waiter: { wake(): void }): boolean {
    return this.egress.publisher.hasRoom(waiter);
  }

  relay(messages: Parameters<BusTap['relay']>[0], done: (arrived: boolean) => void): void {
    if (!this.open) return done(false);
    const { relayed, backlog } = this;
    const { payloads, publisher, losses } = this.egress;
    let [crossing, settled] = [false, false];
    const settle = (arrived: boolean): void => {
      if (settled) return;
      settled = true;
      done(arrived);
    };
    for (const { id, value } of messages) {
      const topic = relayed.find(id);
      if (topic.refused) settle(false);
      if (topic.subject === undefined) continue;
      try {
        const data = payloads.encode(value, id);
        backlog.add(new Relayed(topic, settle), topic.subject, data, relayed.stamp(topic, publisher.turn));
        crossing = true;
      } catch (error) {
        const { code, why } = unrelayed(error);
        losses.add(code, id, 1, why);
      }
    }
    if (crossing) void this.confirm().then(() => settle(true));
    else settle(true);
  }

  afterSent(then: () => void): void {
    if (this.idle) return then();
    const { clock, publisher } = this.egress;
    let heard = publisher.confirmations;
    let cancel: (() => void) | undefined;
    const finish = (): void => {
      if (!cancel) return;
      cancel();
      cancel = undefined;
      then();
    };
    // A long backlog that is moving is no sign of a server that does not answer.
    const check = (): void => {
      if (publisher.confirmations === heard) return finish();
      heard = publisher.confirmations;
      cancel = clock.after(ANSWER_TIMEOUT, check);
    };
    cancel = clock.after(ANSWER_TIMEOUT, check);
    void this.confirm().then(finish);
  }

  /** Resolves when the server has read all that was published so far, or that has been given up. */
  confirm(): Promise<void> {
    return new Promise((resolve) =>
      this.backlog.afterWaiting(() => resolve(this.egress.publisher.confirm())),
    );
  }

  /** Takes no more, and resolves when the server has the rest. */
  async drain(): Promise<void> {
    this.close();
    if (!this.idle) await this.confirm();
  }

  close(): void {
    this.open = false;
    this.own.clear();
    this.relayed.clear();
  }

  private get idle(): boolean {
    return this.backlog.length === 0 && this.egress.publisher.idle;
  }

  /** It must follow the messages that it counts. With none under way, it is not worth keeping through an outage. */
  private sendNotice(dataSubject: string, notice: string): void {
    const subject = this.subjects.noticesOn(dataSubject);
    if (this.idle) this.egress.publisher.tell(subject, notice);
    else this.backlog.add(UNCOUNTED, subject, notice);
  }
}
