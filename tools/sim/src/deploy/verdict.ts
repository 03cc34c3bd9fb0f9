import type { SimHolder, SimWatcher } from '../actors/state.js';
import { matches } from '../model/names.js';
import type { Node, Raised, Stage } from '../stage.js';
import type { Casualty } from './casualty.js';
import type { Client } from './fleet.js';
import type { Flow, Load } from './load.js';

/** What a deploy went through, which decides what is demanded of it. */
export interface Circumstances {
  readonly hubs: number;
  readonly crashes: boolean;
  /** Whether the only hub stayed away for longer than `resumeTimeout`. */
  readonly overdue: boolean;
  readonly casualty: Casualty | undefined;
}

/** Judges a deploy that has ended. */
export class Verdict {
  /** Whether clients always had another hub to go to. */
  private readonly seamless: boolean;
  /** Whether every publish between healthy clients must have arrived. */
  private readonly orderly: boolean;

  constructor(
    private readonly stage: Stage,
    private readonly load: Load,
    private readonly circumstances: Circumstances,
  ) {
    const { hubs, crashes, overdue } = circumstances;
    this.seamless = !crashes && hubs > 1;
    this.orderly = !crashes && !overdue;
  }

  checkFlow(flow: Flow): void {
    const { stage, load, circumstances } = this;
    const { kind, id, from, accepted, failed, got } = flow;
    const takers = load.takersOf(flow);
    const shared = kind === 'publish' || kind === 'broadcast';
    const reached = new Set([...got.values()].flatMap((numbers) => [...numbers])).size;
    const mustArrive = this.seamless || kind === 'retried' || (kind === 'publish' && this.orderly);
    stage.tally.owed += accepted * (shared ? takers.length : 1);
    if (kind === 'calls') stage.tally.calls += accepted;
    if (failed > 0 && this.seamless) stage.fail('calls', `${failed} calls on ${id} failed.`);

    for (const taker of shared ? takers : [undefined]) {
      const missing = accepted - (taker ? (got.get(taker)?.size ?? 0) : reached + failed);
      const what = `${missing} messages on ${id} did not reach ${taker?.name ?? 'anybody'}`;
      if (missing <= 0) continue;
      stage.tally.reported += missing;
      if (mustArrive) stage.fail('loss', `${what}.`);
      for (const node of this.whoIsTold(flow, taker)) {
        const told = countAt(node, id);
        // Another hub that has given up the one which crashed knows of no receiver to count further messages for.
        const due = node === from && shared && (kind === 'broadcast' || circumstances.hubs > 1) ? 1 : missing;
        if (told < due) stage.fail('silent-loss', `${what}, and ${node.name} was told of ${told}.`);
      }
    }
  }

  /** Where nothing may be lost, nothing may be said to be. */
  checkQuiet(client: Client): void {
    const { stage, circumstances } = this;
    const { name, faults } = client.node;
    for (const fault of this.orderly ? faults : []) {
      const { code, id, message } = fault;
      if (code === 'ERR_HANDLER' || (!this.seamless && id && !id.startsWith('/publish/'))) continue;
      if (this.isOwedToCasualty(client, fault)) stage.contractTally.faults++;
      else
        stage.fail(
          circumstances.casualty ? 'needless-fault' : 'false-alarm',
          `${name} raised ${code}: ${message}`,
        );
    }
  }

  checkMembers({ name, node, picture, lapses }: SimWatcher, holders: readonly SimHolder[]): void {
    const { stage, load } = this;
    for (const holder of holders) {
      const version = picture.get(`${holder.number} ${holder.id}`)?.version;
      const visible = holder.leftAt === Infinity && load.meet(node, holder.node);
      if (version === (visible ? holder.version : undefined)) continue;
      stage.fail(visible ? 'state' : 'ghost', `${name} has version ${version} of ${holder.name}.`);
    }
    if (this.seamless && lapses[0])
      stage.fail('flicker', `${name} saw ${lapses[0].holder.name} go and come back.`);
  }

  private whoIsTold({ kind, id, from, got }: Flow, taker: Node | undefined): Node[] {
    if (!taker) return [from];
    // Past `resumeTimeout` a publisher knows of no receiver to count for.
    if (kind === 'publish') return this.circumstances.overdue ? [taker] : [from, taker];
    // A receiver that the sender had yet to find knows of nothing to miss.
    return [got.get(taker)?.has(0) || countAt(from, id) === 0 ? taker : from];
  }

  private isOwedToCasualty(client: Client, fault: Raised): boolean {
    const { casualty } = this.circumstances;
    const { code, id, count = 0 } = fault;
    if (!casualty) return false;
    if (code === 'ERR_LINK_LOST') {
      const subscribed = this.load.patternsOf(client.node).some((pattern) => pattern === (id ?? pattern));
      return subscribed && casualty.mayHaveSpokenTo(client, fault);
    }
    const published = this.load.flows
      .filter((flow) => flow.kind === 'publish' && flow.from === client.node && flow.id === (id ?? flow.id))
      .reduce((sum, { accepted }) => sum + accepted, 0);
    return code === 'ERR_MESSAGES_LOST' && casualty.subscribesTo(client) && Math.max(count, 1) <= published;
  }
}

/** How many lost messages a router's faults allow for on an id. */
function countAt({ faults }: Node, id: string): number {
  const concerned = faults.filter((fault) => fault.id === undefined || matches(fault.id, id));
  return concerned.reduce((sum, { count }) => sum + (count ?? Infinity), 0);
}
