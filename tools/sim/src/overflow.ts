import type { ConnectRemoteOptions, Proxy } from '@chanmesh/proxy';
import type { ChanmeshError } from '@chanmesh/router';
import { createNode } from './actors/node.js';
import { current } from './build.js';
import { Cable } from './engine/cable.js';
import { ProcessClock } from './engine/scheduler.js';
import type { Node } from './stage.js';
import type { World } from './world.js';

/** The bound of the slow link's backlog, and what is published: several times as much. */
const BOUND = 200_000;
const MESSAGES = 1500;
const PADDING = 'x'.repeat(600);

type Policy = ConnectRemoteOptions['overflow'];

/**
 * A run of its own kind, for the `overflow` policies. One router publishes along a chain of relays, and the last of
 * those has a leaf that freezes for longer than its backlog lasts, and perhaps a healthy one too.
 */
export class OverflowRun {
  private readonly policy: Policy;
  private readonly hasCompany: boolean;
  private readonly got = new Map<Node, number[]>();
  private refusals = 0;

  constructor(private readonly world: World) {
    this.policy = world.random.pick<Policy>([undefined, undefined, 'wait', 'drop-oldest', 'close']);
    this.hasCompany = world.random.chance(0.7);
  }

  async play(): Promise<void> {
    const { world, policy } = this;
    const { random, scheduler } = world;
    world.trace(`overflow ${policy}, ${this.hasCompany ? 'beside a healthy leaf' : 'alone'}`);
    const chain = Array.from({ length: random.int(1, 3) }, () => this.addNode());
    const [publisher, hub] = [chain[0]!, chain.at(-1)!];
    for (const [index, node] of chain.slice(1).entries()) await this.link(chain[index]!, node, {});
    const slow = this.addSubscriber();
    const { cable, proxy } = await this.link(hub, slow, {
      overflow: policy,
      limits: { bufferedBytes: BOUND },
    });
    const healthy = this.hasCompany ? this.addSubscriber() : undefined;
    if (healthy) await this.link(hub, healthy, {});
    for (const node of world.nodes) await node.router.settled();

    let reason: ChanmeshError | undefined;
    void proxy.closed.then((error) => (reason = error));
    const thaw = (cable.stalledUntil = scheduler.now + 12_000);
    const publishing = this.publish(publisher);
    await scheduler.sleep(thaw - scheduler.now - 1);
    const beforeThaw = healthy && this.got.get(healthy)!.length;
    await publishing;
    await scheduler.sleep(20_000);
    this.judge(publisher, slow, healthy, beforeThaw, reason);
    await Promise.all(world.nodes.map(({ router }) => router.close()));
  }

  private judge(
    publisher: Node,
    slow: Node,
    healthy: Node | undefined,
    beforeThaw: number | undefined,
    reason: ChanmeshError | undefined,
  ): void {
    const { world, policy } = this;
    const demand = (holds: boolean, what: string): void =>
      holds ? undefined : world.fail('overflow', `With overflow ${policy}, ${what}.`);
    const counted = ({ faults }: Node): number =>
      faults.reduce((sum, { code, count }) => sum + (code === 'ERR_MESSAGES_LOST' ? count! : 0), 0);
    const missing = MESSAGES - this.got.get(slow)!.length;
    const waits = policy === 'wait' || (policy === undefined && !healthy);
    world.tally.owed += MESSAGES * this.got.size;
    if (healthy) demand(this.got.get(healthy)!.length === MESSAGES, 'the healthy leaf missed messages');
    if (healthy && !waits)
      demand(beforeThaw === MESSAGES && this.refusals === 0, 'the healthy leaf was held up');
    if (waits) {
      demand(missing === 0 && !reason, 'the frozen leaf was not waited for');
      demand(
        world.nodes.every(({ faults }) => faults.length === 0),
        'a fault was raised',
      );
    } else if (policy === 'drop-oldest') {
      demand(
        !reason && missing > 0 && this.got.get(slow)!.at(-1) === MESSAGES - 1,
        'the newest messages were not kept',
      );
      demand(
        counted(slow) === missing,
        `${missing} messages are missing, and the leaf was told of ${counted(slow)}`,
      );
    } else {
      demand(
        reason?.code === 'ERR_SLOW_PEER' && reason.count! > 0,
        'the frozen link was not closed with a count',
      );
      demand(counted(publisher) >= (reason?.count ?? 0), 'the publisher was not told of all that waited');
      demand(slow.faults.length > 0, 'the frozen leaf was not told');
    }
  }

  private async publish(node: Node): Promise<void> {
    const { random } = this.world;
    const ids = random.pick([1, 3, MESSAGES]);
    for (let number = 0; number < MESSAGES;) {
      try {
        node.router.publish(`/a/${number % ids}`, { number, padding: PADDING });
        number++;
      } catch (error) {
        if ((error as ChanmeshError).code !== 'ERR_OVERFLOW') throw error;
        this.refusals++;
        await this.world.scheduler.sleep(100);
      }
      if (random.chance(0.3)) await this.world.scheduler.sleep(random.next() * 20);
    }
  }

  private addNode(): Node {
    const { world } = this;
    return createNode(
      world,
      world.nodes.length,
      current,
      new ProcessClock(world.scheduler, world.random.fork()),
      true,
    );
  }

  private addSubscriber(): Node {
    const { world } = this;
    const node = this.addNode();
    const got: number[] = [];
    this.got.set(node, got);
    node.router.subscribe<{ number: number }>('/a/*', ({ number }) => {
      world.tally.deliveries++;
      if (number <= (got.at(-1) ?? -1))
        world.fail('order', `${node.name} gets #${number} after #${got.at(-1)}.`);
      got.push(number);
    });
    return node;
  }

  private async link(
    a: Node,
    b: Node,
    options: ConnectRemoteOptions,
  ): Promise<{ cable: Cable; proxy: Proxy }> {
    const { scheduler, random } = this.world;
    const cable = new Cable(
      scheduler,
      random.fork(),
      { latency: random.pick([0.1, 1, 5]), capacity: 65_536 },
      [a.clock, b.clock],
    );
    const { connectRemote } = current.proxy;
    const [proxy] = await Promise.all([
      connectRemote(a.router, cable.ends[0], options),
      connectRemote(b.router, cable.ends[1]),
    ]);
    return { cable, proxy };
  }
}
