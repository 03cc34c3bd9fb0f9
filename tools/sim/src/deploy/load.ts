import { type ChanmeshError, roundRobin } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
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
  private running = true;

  constructor(private readonly stage: Stage) {}

  takersOf({ kind, from }: Flow): Node[] {
    return this.takers.get(kind)!.filter((node) => node !== from);
  }

  take(node: Node, kind: Kind): void {
    const { stage } = this;
    const last = new Map<Flow, number>();
    const note = (number: number, id: string): void => {
      const flow = this.flows.find((each) => each.id === id)!;
      const what = `${node.name} gets #${number} on ${id}`;
      const shared = kind === 'publish' || kind === 'broadcast';
      const earlier = shared ? [flow.got.get(node)] : [...flow.got.values()];
      stage.trace(what);
      stage.tally.deliveries++;
      if (kind !== 'retried' && earlier.some((numbers) => numbers?.has(number)))
        stage.fail('once-only', `${what} again.`);
      if (kind !== 'retried' && number < (last.get(flow) ?? 0))
        stage.fail('order', `${what}, after #${last.get(flow)}.`);
      last.set(flow, number);
      flow.got.set(node, (flow.got.get(node) ?? new Set<number>()).add(number));
    };
    const { router } = node;
    const pattern = `/${kind}/*`;
    this.takers.get(kind)!.push(node);
    if (kind === 'calls') serve<number, void>(router, pattern, (number, { id }) => note(number, id.value));
    else if (kind !== 'retried') router.subscribe<number>(pattern, (number, id) => note(number, id.value));
    else {
      router.subscribe<number>(pattern, async (number, id) => {
        await stage.sleep(node, stage.random.next() * 20);
        if (stage.random.chance(0.05)) throw new Error('The job failed.');
        note(number, id.value);
      });
    }
  }

  /** Resolves once it has been stopped, and has closed its sender. */
  async send(from: Node, kind: Kind): Promise<void> {
    const { stage } = this;
    const id = `/${kind}/${this.flows.length}`;
    const flow: Flow = { kind, id, from, accepted: 0, failed: 0, got: new Map() };
    const pause = stage.random.pick([20, 100]);
    const options = {
      ...(kind !== 'broadcast' && { dispatch: roundRobin }),
      ...(kind === 'retried' && { retry: { attempts: 20, delay: 5 } }),
    };
    const sender = kind === 'publish' || kind === 'calls' ? undefined : from.router.attachSender(id, options);
    const calls: Promise<unknown>[] = [];
    this.flows.push(flow);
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

  stop(): void {
    this.running = false;
  }

  private failed(flow: Flow, { code, message }: ChanmeshError): void {
    flow.failed++;
    this.stage.trace(`a request on ${flow.id} fails with ${code}: ${message}`);
  }
}
