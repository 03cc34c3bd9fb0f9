import type { ChanmeshError } from '@chanmesh/router';
import { homeOf } from '../model/tenancy.js';
import type { Stage } from '../stage.js';
import { ABSENT, type Estate, hubName, localName, type Member } from './estate.js';
import { type Habits, ownId } from './habits.js';
import type { Entry, Ledger, Payload } from './ledger.js';
import type { Waits } from './waits.js';

type Probe = (member: Member) => Promise<void>;

/** Each public call that can wait, as a healthy member makes it while others are absent. */
export class Probes {
  /** `healthy` are the members that are never absent, and stay to the end. Each has its own ids attached. */
  constructor(
    private readonly stage: Stage,
    private readonly estate: Estate,
    private readonly ledger: Ledger,
    private readonly habits: Habits,
    private readonly waits: Waits,
    private readonly healthy: readonly Member[],
  ) {}

  get all(): Probe[] {
    const { join, closeCycle, subscribe, drain, catchUp, watch, call, callNobody, list, send } = this;
    return [join, closeCycle, subscribe, drain, catchUp, watch, call, callNobody, list, send];
  }

  async close(member: Member): Promise<void> {
    const { stage, waits } = this;
    member.node.leftAt = stage.moment();
    stage.tally.closes++;
    await waits.time(member, 'close()', member.node.router.close(), () => waits.sentBy(member));
  }

  /** A new client dials this member's hub or site, settles and publishes. */
  private readonly join: Probe = async (member) => {
    const { estate, ledger, habits, waits } = this;
    const listens = ({ role }: Member): boolean => role === 'hub' || role === 'site';
    const host = [member, ...this.neighboursOf(member)].find(listens);
    if (!host) return;
    const newcomer = estate.add('client', host.tenant ?? member.tenant);
    const taker = ledger.subscribe(newcomer, habits.pattern(newcomer));
    await waits.time(newcomer, 'dial', estate.link(newcomer, host));
    await waits.time(newcomer, 'settled()', newcomer.node.router.settled());
    taker.settledAt = this.stage.moment();
    ledger.publish(newcomer, habits.id(newcomer));
  };

  /** The new link goes where a way is already, so that it changes nobody's reach. */
  private readonly closeCycle: Probe = async (member) => {
    const { stage, estate, waits } = this;
    const own = this.neighboursOf(member).find(({ role }) => role === 'hub');
    if (!own) return;
    const linked = estate.reach(own, homeOf(undefined), ABSENT);
    const hub = stage.random.pick(estate.hubs.filter((each) => each !== member && linked.has(each)))!;
    await waits.time(member, 'a dial that closes a cycle', estate.link(member, hub));
  };

  private readonly subscribe: Probe = async (member) => {
    const { stage, ledger, habits, waits } = this;
    const taker = ledger.subscribe(member, habits.pattern(member));
    await waits.time(member, 'settled()', member.node.router.settled(), () => waits.sentBy(member));
    taker.settledAt = stage.moment();
  };

  private readonly drain: Probe = async (member) => {
    const { stage, ledger, waits } = this;
    const taker = ledger.takers.find(
      (each) =>
        each.member === member &&
        each.subscription &&
        each.drainedAt === Infinity &&
        each.pattern !== ownId(member, 'inbox'),
    );
    if (!taker) return;
    taker.drainedAt = stage.moment();
    await waits.time(member, `drain() of ${taker.name}`, taker.subscription!.drain());
  };

  private readonly catchUp: Probe = async (member) => {
    const { ledger, habits, waits } = this;
    const { id } = ledger.publish(member, habits.id(member));
    const awaited = (): Entry[] => waits.sentBy(member).filter((entry) => entry.id === id);
    await waits.time(member, `caughtUp(${id})`, member.node.router.caughtUp(localName(member, id)), awaited);
  };

  private readonly watch: Probe = async (member) => {
    const { build, router } = member.node;
    const watcher = build.state!.watch(router, localName(member, `${homeOf(member.tenant)}/entry/*`));
    await this.waits.time(member, "a watcher's ready", watcher.ready);
    const seen = watcher.entries().map(({ id }) => id.value);
    this.checkFound(member, 'entry', seen, 'state', 'A watcher was ready');
    watcher.close();
  };

  private readonly list: Probe = async (member) => {
    const { build, router } = member.node;
    const listing = build.proxy.listIds(router);
    await this.waits.time(member, 'listIds', listing);
    const seen = (await listing).map(({ id }) => id.value);
    this.checkFound(member, 'service', seen, 'convergence', 'listIds resolved');
  };

  /** The server may be absent. */
  private readonly call: Probe = async (member) => {
    const { stage, estate, ledger, healthy } = this;
    const servers = ledger.takers.filter(
      ({ member: server, pattern, subscription }) =>
        !subscription &&
        server.tenant === member.tenant &&
        (healthy.includes(server) || estate.parts(member, server, pattern, ABSENT)),
    );
    const { pattern: id } = stage.random.pick(servers)!;
    await this.makeCall(member, id, (reply) => reply);
  };

  private readonly callNobody: Probe = (member) =>
    this.makeCall(member, `${homeOf(member.tenant)}/service/nobody`, (reply) =>
      reply.catch((error: ChanmeshError) =>
        error.code === 'ERR_NO_RESPONDER' ? undefined : Promise.reject(error),
      ),
    );

  private readonly send: Probe = async (member) => {
    const { stage, ledger, waits } = this;
    const id = ownId(stage.random.pick(this.fellowsOf(member))!, 'inbox');
    const sender = member.node.router.attachSender<Payload>(localName(member, id));
    const entry = ledger.enter(member, id, 'send');
    const work = sender.send([entry.number]).then(() => sender.close());
    await waits.time(member, `a new sender's send and close on ${id}`, work, () => [entry]);
  };

  private async makeCall(
    member: Member,
    id: string,
    judge: (reply: Promise<unknown>) => Promise<unknown>,
  ): Promise<void> {
    const { build, router } = member.node;
    const entry = this.ledger.enter(member, id, 'call');
    this.stage.tally.calls++;
    const reply = build.rpc.call(router, localName(member, id), [entry.number]);
    await this.waits.time(member, `call ${id}`, judge(reply), () => [entry]);
  }

  /** Passing over the absent is no reason to leave out the healthy. */
  private checkFound(
    member: Member,
    what: 'entry' | 'service',
    seen: readonly string[],
    check: 'state' | 'convergence',
    when: string,
  ): void {
    const found = seen.map((id) => hubName(member, id));
    for (const id of this.fellowsOf(member).map((fellow) => ownId(fellow, what)))
      if (!found.includes(id)) this.stage.fail(check, `${when} on ${member.node.name} without ${id}.`);
  }

  /** The healthy members of its tenant to which it has a way throughout, itself included. */
  private fellowsOf(member: Member): Member[] {
    const reached = this.estate.reach(member, homeOf(member.tenant), ABSENT);
    return this.healthy.filter((other) => other.tenant === member.tenant && reached.has(other));
  }

  /** The healthy members to which it has a steady wire. */
  private neighboursOf(member: Member): Member[] {
    const steady = this.estate.wiresOf(member).filter(({ fate }) => fate === 'steady');
    return steady.flatMap(({ ends }) => ends).filter((end) => end !== member && this.healthy.includes(end));
  }
}
