import type { Tenant } from '../model/tenancy.js';
import { RESUME_TIMEOUT } from '../model/timeouts.js';
import type { Node, Raised, Stage } from '../stage.js';
import type { Client, Fleet } from './fleet.js';
import type { CasualtySpec } from './hardships.js';

/** The peer that a deploy loses, and the faults that its loss accounts for. It publishes only what nobody wants. */
export class Casualty {
  private nodes: Node[] = [];
  /** From when no hub need have a link to it any more. */
  private givenUpAt = Infinity;
  /** The hubs that have a link to it, and have not begun to close. */
  private witnesses = new Set<Node>();

  constructor(
    private readonly stage: Stage,
    private readonly fleet: Fleet,
    readonly spec: CasualtySpec,
    private readonly tenant: Tenant | undefined,
  ) {}

  async arrive(): Promise<void> {
    const { stage, fleet, spec } = this;
    const hubs = fleet.processes.flat();
    if (spec.role === 'hub') {
      this.witnesses = new Set(hubs);
      this.nodes = [await fleet.startSpare(stage.random.chance(0.5))];
      return;
    }
    const subscribe = ({ router }: Node): void =>
      void router.subscribe(spec.subscribes ? '/publish/*' : '/other', () => undefined);
    const peer = await fleet.addClient(this.tenant, subscribe);
    this.nodes = [peer.node];
    this.witnesses = new Set(hubs.filter(({ name }) => name === peer.uplink.peer.name));
    if (spec.role === 'relay') this.nodes.push((await fleet.addClientOf(peer, subscribe)).node);
    stage.trace(`${peer.node.name} will be lost, and is of tenant ${this.tenant?.name}`);
    await this.nodes.at(-1)!.router.settled();
  }

  go(): void {
    const { stage, fleet, nodes } = this;
    stage.contractTally.absences++;
    this.givenUpAt = stage.scheduler.now + (this.witnesses.size > 0 ? RESUME_TIMEOUT : 0);
    for (const node of nodes) {
      if (this.spec.fate !== 'frozen') fleet.crash(node);
      else {
        stage.trace(`${node.name} freezes`);
        node.leftAt = stage.moment();
        fleet.network.freeze(node);
      }
    }
  }

  /** Has it publish, so that it is not idle when it goes. */
  speak(): void {
    this.nodes.at(-1)!.router.publish('/unheard/x', 0);
  }

  /** A hub that closes gives up its links. */
  hubCloses(hub: Node): void {
    const { witnesses, stage } = this;
    if (witnesses.delete(hub) && witnesses.size === 0)
      this.givenUpAt = Math.min(this.givenUpAt, stage.scheduler.now);
  }

  /** Whether what this client publishes is accepted for it. */
  subscribesTo({ tenant }: Client): boolean {
    return this.spec.subscribes && tenant === this.tenant;
  }

  /** Whether a fault at this client's subscription may be true: a relay that is given up could have published anything. */
  mayHaveSpokenTo({ tenant }: Client, { time }: Raised): boolean {
    const reaches = this.spec.role === 'hub' || this.tenant === undefined || this.tenant === tenant;
    return this.spec.role !== 'leaf' && reaches && time >= this.givenUpAt;
  }
}
