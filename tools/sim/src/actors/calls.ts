import type { ChanmeshError } from '@chanmesh/router';
import { call, type CallServer, serve } from '@chanmesh/rpc';
import type { Moment, Node, World } from '../world.js';

/** One call. Its argument is its number, and the right reply is the negative of that. */
export class Call {
  readonly name: string;
  readonly madeAt: Moment;
  ranOn: { readonly server: Server; readonly name: string } | undefined;
  error: ChanmeshError | undefined;

  constructor(
    world: World,
    readonly node: Node,
    readonly id: string,
  ) {
    const number = world.calls.push(this);
    this.name = `call${number}(${node.name} ${id})`;
    this.madeAt = world.moment();
    world.tally.calls++;
    world.trace(`${this.name} is made`);
    const settled = call(node.router, id, number, { resumeTimeout: Infinity }).then(
      (reply) => {
        world.trace(`${this.name} is answered`);
        if (reply !== -number) world.fail('calls', `${this.name} got the reply ${String(reply)}.`);
      },
      (error: ChanmeshError) => {
        world.trace(`${this.name} fails with ${error.code}: ${error.message}`);
        this.error = error;
      },
    );
    world.job(node, this.name, settled);
  }
}

export class Server {
  readonly name: string;
  readonly attachedAt: Moment;
  leftAt: Moment = Infinity;
  private readonly server: CallServer;

  constructor(
    private readonly world: World,
    readonly node: Node,
    readonly pattern: string,
  ) {
    const random = world.random.fork();
    const slowness = random.pick([0, 5, 200]);
    const concurrency = random.pick([undefined, 1, 3]);
    this.name = `server${world.servers.push(this) - 1}(${node.name} ${pattern})`;
    this.attachedAt = world.moment();
    world.trace(`${this.name} attaches: concurrency ${concurrency}, slowness ${slowness}`);
    this.server = serve<number, number>(
      node.router,
      pattern,
      (number, { id }) => {
        this.run(world.calls[number - 1]!, id.value);
        if (slowness === 0) return -number;
        const nap = world.sleep(node, random.next() * slowness);
        world.job(node, `${this.name} handling a call`, nap);
        return nap.then(() => -number);
      },
      { concurrency },
    );
  }

  close(): void {
    if (this.leftAt < Infinity) return;
    this.leftAt = this.world.moment();
    this.world.trace(`${this.name} closes`);
    this.world.job(this.node, `closing ${this.name}`, this.server.close());
  }

  nodeLeft(): void {
    this.leftAt = Math.min(this.leftAt, this.node.leftAt);
  }

  private run(made: Call, name: string): void {
    const what = `${this.name} runs ${made.name}`;
    this.world.trace(what);
    if (made.ranOn) this.world.fail('once-only', `${what}, which ${made.ranOn.server.name} has run.`);
    made.ranOn = { server: this, name };
  }
}
