import type { AuthGrant, AuthRequest, Proxy } from '@chanmesh/proxy';
import { createNode } from '../actors/node.js';
import { current } from '../build.js';
import { drawLine } from '../engine/lines.js';
import { Network } from '../engine/network.js';
import { ProcessClock } from '../engine/scheduler.js';
import { GIVEN_UP } from '../model/timeouts.js';
import type { Node, Stage } from '../stage.js';

type Token = 'a' | 'b';

interface Message {
  /** The token under which the client was linked, or had last been, when it published. */
  readonly token: Token;
  /** Whether the client had no link at the time, or one to a hub that had crashed. */
  readonly away: boolean;
  /** The routers that got it. */
  readonly got: Set<Node>;
}

/** A run of its own kind. A client publishes while its only hub restarts, and may come back as another tenant. */
export class IdentityRun {
  private readonly network: Network;
  /** What the hub's grants for the two tokens differ in. */
  private readonly differs: 'identity' | 'mount' | 'both';
  private readonly messages: Message[] = [];
  private readonly uplinks: Proxy[] = [];
  private token: Token = 'a';
  private lastGiven: Token = 'a';

  constructor(private readonly stage: Stage) {
    this.network = new Network(stage.scheduler, stage.random.fork());
    this.differs = stage.random.pick(['identity', 'mount', 'both', 'both']);
  }

  async play(): Promise<void> {
    const { stage, network } = this;
    const { random, scheduler } = stage;
    const [crashes, switches] = [random.chance(0.3), random.chance(0.8)];
    stage.trace(`tokens differ in ${this.differs}; the client ${switches ? 'switches' : 'keeps its own'}`);
    const oldHub = this.startHub();
    const readers = { a: await this.addClient(() => 'a'), b: await this.addClient(() => 'b') };
    const writer = await this.addClient(() => (this.lastGiven = this.token));
    for (const token of ['a', 'b'] as const) this.watch(readers[token], '/notes/*', this.mountOf(token));
    await this.settle();
    await this.publish(writer, false);
    await this.settle();

    stage.trace(`${oldHub.name} ${crashes ? 'crashes' : 'closes'}`);
    oldHub.leftAt = stage.moment();
    if (crashes) network.kill(oldHub);
    else await stage.within(GIVEN_UP, 'the hub to close', oldHub.router.close());
    await this.publish(writer, true);
    if (switches) this.token = 'b';
    if (switches) stage.contractTally.switches++;
    await scheduler.sleep(random.pick([0, 1000, 10_000]));
    this.startHub();
    await stage.within(GIVEN_UP, 'the clients to come back', this.relinked());
    // An attempt that began before the switch has the old token.
    this.token = this.lastGiven;
    await this.settle();
    await this.publish(writer, false);
    await scheduler.sleep(GIVEN_UP);
    this.judge(writer, readers, !crashes && !switches);
    await stage.closeAll();
  }

  private judge(writer: Node, readers: Record<Token, Node>, lossless: boolean): void {
    const { stage, messages } = this;
    const missing = messages.filter(({ token, got }) => !got.has(readers[token]));
    const owed = messages.filter(({ away }) => lossless || !away);
    stage.tally.owed += owed.length;
    stage.tally.reported += missing.length;
    const lost = missing.find((message) => owed.includes(message));
    if (lost) stage.fail('loss', `${readers[lost.token].name} never got #${messages.indexOf(lost)}.`);
    const told = writer.faults
      .filter(({ code }) => code === 'ERR_MESSAGES_LOST')
      .reduce((sum, { count }) => sum + (count ?? Infinity), 0);
    if (told < missing.length)
      stage.fail(
        'identity',
        `${missing.length} messages were dropped, and ${writer.name} was told of ${told}.`,
      );
    for (const { name, faults } of lossless ? stage.nodes : [])
      if (faults[0]) stage.fail('needless-fault', `${name} raised ${faults[0].code}: ${faults[0].message}`);
  }

  private async publish(writer: Node, away: boolean): Promise<void> {
    const { stage, messages, token } = this;
    for (let count = stage.random.int(1, 8); count > 0; count--) {
      stage.trace(`${writer.name} publishes #${messages.length} as ${token}`);
      writer.router.publish(`/notes/${count % 2}`, messages.push({ token, away, got: new Set() }) - 1);
      await stage.scheduler.sleep(stage.random.pick([0, 5, 300]));
    }
  }

  /** `mount` is what the hub puts before this router's ids. */
  private watch(node: Node, pattern: string, mount: string): void {
    const { stage, messages } = this;
    node.router.subscribe<number>(pattern, (number, { value, from }) => {
      const { token, got } = messages[number]!;
      const what = `${node.name} gets #${number} on ${mount}${value} from ${from?.identity}`;
      stage.trace(what);
      stage.tally.deliveries++;
      if (
        from?.identity !== this.identityOf(token) ||
        !(mount + value).startsWith(`${this.mountOf(token)}/notes/`)
      )
        stage.fail('identity', `${what}, but it was published with the token of ${token}.`);
      if (got.has(node)) stage.fail('once-only', `${what} again.`);
      got.add(node);
    });
  }

  private startHub(): Node {
    const hub = this.addProcess();
    const authenticate = ({ token }: AuthRequest): AuthGrant => {
      const mount = this.mountOf(token as Token);
      return {
        identity: this.identityOf(token as Token),
        ...(mount && { translator: current.proxy.mount(mount) }),
      };
    };
    this.stage.trace(`${hub.name} starts as the hub`);
    if (this.stage.random.chance(0.5)) this.watch(hub, '/**', '');
    this.network.listen(hub, 'hub', { authenticate, shareIdentities: true });
    return hub;
  }

  private async addClient(token: () => Token): Promise<Node> {
    const node = this.addProcess();
    this.uplinks.push(await this.network.dial(node, ['hub'], drawLine(this.stage.random, 0.2), { token }));
    return node;
  }

  private addProcess(): Node {
    const { stage } = this;
    const clock = new ProcessClock(stage.scheduler, stage.random.fork());
    return createNode(stage, stage.nodes.length, current, clock, true);
  }

  private async relinked(): Promise<void> {
    do await this.stage.scheduler.sleep(2000);
    while (!this.uplinks.every(({ state }) => state === 'open'));
  }

  private async settle(): Promise<void> {
    const settling = Promise.all(this.stage.liveNodes.map(({ router }) => router.settled()));
    await this.stage.within(GIVEN_UP, 'the routers to settle', settling);
  }

  private identityOf(token: Token): string {
    return this.differs === 'mount' ? 'user' : token;
  }

  private mountOf(token: Token): string {
    return this.differs === 'identity' ? '' : `/t/${token}`;
  }
}
