import type { ChanmeshError } from '@chanmesh/router';
import type { Tenant } from '../model/tenancy.js';
import type { Node, Stage } from '../stage.js';

export type Kind = 'publish' | 'broadcast' | 'jobs' | 'retried' | 'calls';

/** What one client sends on an id of its own: the numbers from 0 up. */
export interface Flow {
  readonly kind: Kind;
  readonly id: string;
  readonly from: Node;
  accepted: number;
  /** How many calls failed. */
  failed: number;
  /** The numbers that each receiver has had; for retried jobs, finished. */
  readonly got: Map<Node, Set<number>>;
}

export const KINDS: readonly [Kind, ...Kind[]] = [
  'publish',
  'publish',
  'broadcast',
  'jobs',
  'retried',
  'calls',
];

/** Steady traffic of every kind between clients. It checks once-only and order as messages arrive. */
export class Load {
  readonly flows: Flow[] = [];
  private readonly takers = new Map<Kind, Node[]>(KINDS.map((kind) => [kind, []]));
  private readonly tenants = new Map<Node, Tenant | undefined>();
  private running = true;

  constructor(private readonly stage: Stage) {}

  /** Has a client receive these kinds of traffic from the others of its tenant. */
  join(node: Node, tenant: Tenant | undefined, kinds: readonly Kind[]): void {
    this.tenants.set(node, tenant);
    for (const kind of kinds) this.take(node, kind);
  }

  /** Whether two clients share a namespace. */
  meet(a: Node, b: Node): boolean {
    return this.tenants.get(a) === this.tenants.get(b);
  }

  takes(node: Node, kind: Kind): boolean {
    return this.takers.get(kind)!.includes(node);
  }

  takersOf({ kind, from }: Pick<Flow, 'kind' | 'from'>): Node[] {
    return this.takers.get(kind)!.filter((node) => node !== from && this.meet(node, from));
  }

  /** What a client has subscribed to. */
  patternsOf(node: Node): string[] {
    return KINDS.filter((kind) => kind !== 'calls' && this.takes(node, kind)).map((kind) => `/${kind}/*`);
  }

  private take(node: Node, kind: Kind): void {
    const { stage } = this;
    const last = new Map<Flow, number>();
    const note = (number: number, id: string): void => {
      const flow = this.flows.find((each) => each.id === id)!;
      const what = `${node.name} gets #${number} on ${id}`;
      const shared = kind === 'publish' || kind === 'broadcast';
      const earlier = shared ? [flow.got.get(node)] : [...flow.got.values()];
      stage.trace(what);
      stage.tally.deliveries++;
      if (flow.from.build !== node.build) stage.mixedTally.crossings++;
      if (!this.meet(node, flow.from)) stage.fail('misdelivery', `${what}, from another tenant.`);
      if (kind !== 'retried' && earlier.some((numbers) => numbers?.has(number)))
        stage.fail('once-only', `${what} again.`);
      if (kind !== 'retried' && number < (last.get(flow) ?? 0))
        stage.fail('order', `${what}, after #${last.get(flow)}.`);
      last.set(flow, number);
      flow.got.set(node, (flow.got.get(node) ?? new Set<number>()).add(number));
    };
    const { router, build } = node;
    const pattern = `/${kind}/*`;
    this.takers.get(kind)!.push(node);
    if (kind === 'calls')
      build.rpc.serve<number, void>(router, pattern, (number, { id }) => note(number, id.value));
    else if (kind !== 'retried') router.subscribe<number>(pattern, (number, id) => note(number, id.value));
    else {
      router.subscribe<number>(pattern, async (number, id) => {
        await stage.sleep(node, stage.random.next() * 20);
        if (stage.random.chance(0.05)) throw new Error('The job failed.');
        note(number, id.value);
      });
    }
  }

  /** Resolves once it has been stopped, and has closed its sender. `thinning` stretches its pauses. */
  async send(from: Node, kind: Kind, thinning: number): Promise<void> {
    const { stage } = this;
    const { call } = from.build.rpc;
    const flow = this.addFlow(from, kind);
    const { id } = flow;
    const pause = stage.random.pick([20, 100]) * thinning;
    const options = {
      ...(kind !== 'broadcast' && { dispatch: from.build.router.roundRobin }),
      ...(kind === 'retried' && { retry: { attempts: 20, delay: 5 } }),
    };
    const sender = kind === 'publish' || kind === 'calls' ? undefined : from.router.attachSender(id, options);
    const calls: Promise<unknown>[] = [];
    stage.trace(`${from.name} sends on ${id}`);
    while (this.running) {
      const number = flow.accepted;
      if (sender) await sender.send(number);
      else if (kind === 'publish') from.router.publish(id, number);
      else
        calls.push(call(from.router, id, number).catch((error: ChanmeshError) => this.failed(flow, error)));
      flow.accepted++;
      await stage.sleep(from, stage.random.chance(0.5) ? 0 : stage.random.next() * pause);
    }
    // What a sender has lost is raised as a fault too.
    await Promise.allSettled([sender?.close(), ...calls]);
  }

  /** Publishes one message on a new id, and gives that id. */
  publishOnce(from: Node): string {
    const flow = this.addFlow(from, 'publish');
    this.stage.trace(`${from.name} publishes once on ${flow.id}`);
    from.router.publish(flow.id, flow.accepted++);
    return flow.id;
  }

  stop(): void {
    this.running = false;
  }

  private addFlow(from: Node, kind: Kind): Flow {
    const id = `/${kind}/${this.flows.length}`;
    const flow: Flow = { kind, id, from, accepted: 0, failed: 0, got: new Map() };
    this.flows.push(flow);
    return flow;
  }

  private failed(flow: Flow, { code, message }: ChanmeshError): void {
    flow.failed++;
    this.stage.trace(`a request on ${flow.id} fails with ${code}: ${message}`);
  }
}
