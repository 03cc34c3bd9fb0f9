import type { ChanmeshError, PathKind, Receiver, Subscription } from '@chanmesh/router';
import type { Random } from '../engine/random.js';
import type { Moment, Node, Span, Stage } from '../stage.js';
import type { Payload, SimSender } from './sender.js';

type Style = 'handler' | 'async handler' | 'reader' | 'ending reader';

/** A receiver or subscription. It checks once-only and order as messages arrive. */
export class SimReceiver {
  readonly name: string;
  readonly attachedAt: Moment;
  readonly end: Receiver<Payload, PathKind> | Subscription;
  /** When `settled` resolved, after it attached. */
  settledAt: Moment = Infinity;
  /** From when it attached until then. */
  readonly settling: Span;
  /** From the call of `drain` until that resolved. */
  draining: Span | undefined;
  leftAt: Moment = Infinity;
  /** Whether it left in a way that gives up what was under way to it. */
  discards = false;
  /** How its loop ended, if that was not by its own choice. */
  outcome: 'complete' | 'cut off' | undefined;
  /** Whether the model has ever allowed that one of its senders was cut off. */
  mayBeCutOff = false;
  private readonly style: Style;
  private readonly random: Random;
  private readonly slowness: number;
  private readonly lastSeqs = new Map<string, number>();
  private readonly lastRanks = new Map<Node, { rank: number; what: string }>();
  /** While it is set, the receiver takes one message and then waits for it. */
  private asleep: Promise<void> | undefined;
  /** It leaves from inside its own handler or loop after this many messages. */
  private appetite: number;

  constructor(
    private readonly stage: Stage,
    number: number,
    readonly node: Node,
    readonly pattern: string,
    private readonly senders: readonly SimSender[],
    /** Whether all of one router's publishes are sure to come by the same ways. */
    private readonly ordered: () => boolean,
  ) {
    const random = (this.random = stage.random.fork());
    const style = (this.style = random.pick([
      'handler',
      'handler',
      'async handler',
      'reader',
      'reader',
      'ending reader',
    ]));
    const buffer = random.pick([undefined, undefined, undefined, 0, 1, 4, Infinity]);
    this.name = `rx${number}(${node.name} ${pattern})`;
    this.attachedAt = stage.moment();
    this.settling = { from: stage.scheduler.now, until: Infinity };
    this.slowness = random.pick([0, 0, 1, 10]);
    this.appetite = random.chance(0.08) ? random.int(1, 30) : Infinity;
    stage.trace(`${this.name} attaches: ${style}, buffer ${buffer}, slowness ${this.slowness}`);

    const { router } = node;
    if (style === 'handler') {
      this.end = router.subscribe<Payload>(pattern, (value, id) => this.take(value, id.value), { buffer });
    } else if (style === 'async handler') {
      const options = { buffer, concurrency: random.pick([1, 3]) };
      this.end = router.subscribe<Payload>(
        pattern,
        async (value, id) => this.takeSlowly(value, id.value),
        options,
      );
    } else {
      const receiver = router.attachReceiver<Payload>(pattern, {
        buffer,
        keepOpen: style === 'reader',
      });
      this.end = receiver;
      void this.read(receiver);
    }
    const settled = node.joining?.then(() => router.settled()) ?? router.settled();
    stage.job(
      node,
      `settled() after ${this.name}`,
      settled.then(() => {
        this.settledAt = stage.moment();
        this.settling.until = stage.scheduler.now;
      }),
    );
  }

  get endsWithItsSenders(): boolean {
    return this.style === 'ending reader';
  }

  /** Whether it takes each message as soon as its router has it. */
  get prompt(): boolean {
    return this.style === 'handler';
  }

  /** Stops reading until the result is called. */
  sleep(): () => void {
    let wake!: () => void;
    this.stage.trace(`${this.name} stops reading`);
    this.asleep = new Promise((resolve) => (wake = resolve));
    return () => {
      this.asleep = undefined;
      wake();
    };
  }

  leave(how: 'drain' | 'close'): void {
    const { stage, end } = this;
    if (this.leftAt < Infinity) return;
    this.leftAt = stage.moment();
    stage.trace(`${this.name} leaves by ${how}`);
    this.discards = how === 'close';
    if (how === 'close') return end.close();
    const draining = (this.draining = { from: stage.scheduler.now, until: Infinity });
    const drained = end.drain().then(() => (draining.until = stage.scheduler.now));
    stage.job(this.node, `draining ${this.name}`, drained);
  }

  nodeLeft(): void {
    const { node, stage } = this;
    if (this.leftAt < stage.round.start) return;
    this.leftAt = Math.min(this.leftAt, node.leftAt);
    // A plain handler has had all that reached its router, so the sender must report the rest.
    this.discards ||= node.clock.crashed && this.style !== 'handler';
  }

  private async read(receiver: Receiver<Payload, PathKind>): Promise<void> {
    const { stage } = this;
    let outcome: SimReceiver['outcome'] = 'complete';
    try {
      for await (const { value, id } of receiver.messages()) await this.takeSlowly(value, id.value);
    } catch (error) {
      if ((error as ChanmeshError).code !== 'ERR_LINK_LOST')
        stage.fail('exception', `${this.name}: ${String(error)}`);
      outcome = 'cut off';
    }
    stage.trace(`${this.name} ends: ${outcome}`);
    if (this.leftAt < Infinity) return;
    this.leftAt = stage.moment();
    this.outcome = outcome;
  }

  private async takeSlowly(payload: Payload, name: string): Promise<void> {
    const { random, slowness, stage, node } = this;
    this.take(payload, name);
    if (this.asleep) await this.asleep;
    if (slowness === 0) return;
    const nap = stage.sleep(node, random.chance(0.01) ? 1500 : random.next() * slowness);
    stage.job(node, `${this.name} handling a message`, nap);
    await nap;
  }

  private take({ sender: number, seq }: Payload, name: string): void {
    const { stage, lastSeqs } = this;
    const sender = this.senders[number]!;
    const what = `${this.name} gets #${seq} of ${sender.name} as ${name}`;
    stage.trace(what);
    stage.tally.deliveries++;
    if (sender.node.build !== this.node.build) stage.mixedTally.crossings++;

    const message = sender.messages.get(seq);
    if (!message) return stage.fail('misdelivery', `${what}, which was sent before the mesh last settled.`);
    const earlier = message.deliveries.find(
      (other) => !sender.broadcasts || (other.receiver === this && other.name === name),
    );
    if (earlier) return stage.fail('once-only', `${what}, which ${earlier.receiver.name} has had.`);
    message.deliveries.push({ receiver: this, name, at: stage.moment() });

    const key = `${number} ${name}`;
    if (seq < (lastSeqs.get(key) ?? 0)) return stage.fail('order', `${what}, after #${lastSeqs.get(key)}.`);
    lastSeqs.set(key, seq);
    if (sender.usesBus && (sender.node === this.node || this.ordered())) {
      const before = this.lastRanks.get(sender.node);
      if (before && message.rank < before.rank)
        return stage.fail('order', `${what}, after it ${before.what}.`);
      this.lastRanks.set(sender.node, { rank: message.rank, what });
    }
    if (--this.appetite === 0) this.leave(this.random.pick(['drain', 'close']));
  }
}
