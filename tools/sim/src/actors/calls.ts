import type { ChanmeshError } from '@chanmesh/router';
import type { CallServer } from '@chanmesh/rpc';
import type { Moment, Node, Stage } from '../stage.js';

/** One call. Its argument is its number, and the right reply is the negative of that. */
export class Call {
  readonly name: string;
  readonly madeAt: Moment;
  ranOn: { readonly server: Server; readonly name: string } | undefined;
  error: ChanmeshError | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly number: number,
    readonly node: Node,
    readonly id: string,
  ) {
    this.name = `call${number}(${node.name} ${id})`;
    this.madeAt = stage.moment();
  }

  make(): void {
    const { stage, node, id, number } = this;
    stage.tally.calls++;
    stage.trace(`${this.name} is made`);
    const settled = node.build.rpc.call(node.router, id, number, { resumeTimeout: Infinity }).then(
      (reply) => {
        stage.trace(`${this.name} is answered`);
        if (reply !== -number) stage.fail('calls', `${this.name} got the reply ${String(reply)}.`);
      },
      (error: ChanmeshError) => {
        stage.trace(`${this.name} fails with ${error.code}: ${error.message}`);
        this.error = error;
      },
    );
    stage.job(node, this.name, settled);
  }
}

export class Server {
  readonly name: string;
  readonly attachedAt: Moment;
  leftAt: Moment = Infinity;
  private readonly server: CallServer;

  constructor(
    private readonly stage: Stage,
    number: number,
    readonly node: Node,
    readonly pattern: string,
    calls: readonly Call[],
  ) {
    const random = stage.random.fork();
    const slowness = random.pick([0, 5, 200]);
    const concurrency = random.pick([undefined, 1, 3]);
    this.name = `server${number}(${node.name} ${pattern})`;
    this.attachedAt = stage.moment();
    stage.trace(`${this.name} attaches: concurrency ${concurrency}, slowness ${slowness}`);
    this.server = node.build.rpc.serve<number, number>(
      node.router,
      pattern,
      (argument, { id }) => {
        this.run(calls[argument - 1]!, id.value);
        if (slowness === 0) return -argument;
        const nap = stage.sleep(node, random.next() * slowness);
        stage.job(node, `${this.name} handling a call`, nap);
        return nap.then(() => -argument);
      },
      { concurrency },
    );
  }

  close(): void {
    if (this.leftAt < Infinity) return;
    this.leftAt = this.stage.moment();
    this.stage.trace(`${this.name} closes`);
    this.stage.job(this.node, `closing ${this.name}`, this.server.close());
  }

  nodeLeft(): void {
    this.leftAt = Math.min(this.leftAt, this.node.leftAt);
  }

  private run(made: Call, name: string): void {
    const what = `${this.name} runs ${made.name}`;
    this.stage.trace(what);
    if (made.ranOn) this.stage.fail('once-only', `${what}, which ${made.ranOn.server.name} has run.`);
    made.ranOn = { server: this, name };
  }
}
