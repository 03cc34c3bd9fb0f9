import type { ChanmeshError, PathKind, Receiver, Subscription } from '@chanmesh/router';
import type { Random } from '../engine/random.js';
import type { Moment, Node, World } from '../world.js';
import type { Payload } from './source.js';

type Style = 'handler' | 'async handler' | 'reader' | 'ending reader';

/** A receiver or subscription. It checks once-only and order as messages arrive. */
export class Sink {
  readonly name: string;
  readonly attachedAt: Moment;
  readonly end: Receiver<Payload, PathKind> | Subscription;
  /** When `settled` resolved, after it attached. */
  settledAt: Moment = Infinity;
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
  /** It leaves from inside its own handler or loop after this many messages. */
  private appetite: number;

  constructor(
    private readonly world: World,
    readonly node: Node,
    readonly pattern: string,
  ) {
    const random = (this.random = world.random.fork());
    const style = (this.style = random.pick([
      'handler',
      'handler',
      'async handler',
      'reader',
      'reader',
      'ending reader',
    ]));
    const buffer = random.pick([undefined, undefined, undefined, 0, 1, 4, Infinity]);
    this.name = `rx${world.sinks.push(this) - 1}(${node.name} ${pattern})`;
    this.attachedAt = world.moment();
    this.slowness = random.pick([0, 0, 1, 10]);
    this.appetite = random.chance(0.08) ? random.int(1, 30) : Infinity;
    world.trace(`${this.name} attaches: ${style}, buffer ${buffer}, slowness ${this.slowness}`);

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
    world.job(
      node,
      `settled() after ${this.name}`,
      router.settled().then(() => (this.settledAt = world.moment())),
    );
  }

  leave(how: 'drain' | 'close'): void {
    const { world, end } = this;
    if (this.leftAt < Infinity) return;
    this.leftAt = world.moment();
    world.trace(`${this.name} leaves by ${how}`);
    this.discards = how === 'close';
    if (how === 'close') end.close();
    else world.job(this.node, `draining ${this.name}`, end.drain());
  }

  nodeLeft(): void {
    const { node, world } = this;
    if (this.leftAt < world.round.start) return;
    this.leftAt = Math.min(this.leftAt, node.leftAt);
    // A plain handler has had all that reached its router, so the sender must report the rest.
    this.discards ||= node.clock.crashed && this.style !== 'handler';
  }

  private async read(receiver: Receiver<Payload, PathKind>): Promise<void> {
    const { world } = this;
    let outcome: Sink['outcome'] = 'complete';
    try {
      for await (const { value, id } of receiver.messages()) await this.takeSlowly(value, id.value);
    } catch (error) {
      if ((error as ChanmeshError).code !== 'ERR_LINK_LOST')
        world.fail('exception', `${this.name}: ${String(error)}`);
      outcome = 'cut off';
    }
    world.trace(`${this.name} ends: ${outcome}`);
    if (this.leftAt < Infinity) return;
    this.leftAt = world.moment();
    this.outcome = outcome;
  }

  private async takeSlowly(payload: Payload, name: string): Promise<void> {
    const { random, slowness, world, node } = this;
    this.take(payload, name);
    if (slowness === 0) return;
    const nap = world.sleep(node, random.chance(0.01) ? 1500 : random.next() * slowness);
    world.job(node, `${this.name} handling a message`, nap);
    await nap;
  }

  private take({ source: number, seq }: Payload, name: string): void {
    const { world, lastSeqs } = this;
    const source = world.sources[number]!;
    const what = `${this.name} gets #${seq} of ${source.name} as ${name}`;
    world.trace(what);
    world.tally.deliveries++;

    const message = source.messages.get(seq);
    if (!message) return world.fail('misdelivery', `${what}, which was sent before the mesh last settled.`);
    const earlier = message.deliveries.find(
      (other) => !source.broadcasts || (other.sink === this && other.name === name),
    );
    if (earlier) return world.fail('once-only', `${what}, which ${earlier.sink.name} has had.`);
    message.deliveries.push({ sink: this, name });

    const key = `${number} ${name}`;
    if (seq < (lastSeqs.get(key) ?? 0)) return world.fail('order', `${what}, after #${lastSeqs.get(key)}.`);
    lastSeqs.set(key, seq);
    if (--this.appetite === 0) this.leave(this.random.pick(['drain', 'close']));
  }
}
