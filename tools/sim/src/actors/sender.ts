import { setMaxListeners } from 'node:events';
import type { ChanmeshError, Dispatch, Sender } from '@chanmesh/router';
import { type Build, hasBus } from '../build.js';
import type { Random } from '../engine/random.js';
import type { Moment, Node, Stage } from '../stage.js';
import type { SimReceiver } from './receiver.js';

export interface Payload {
  readonly sender: number;
  readonly seq: number;
  readonly padding: string;
}

export interface Message {
  readonly seq: number;
  readonly submittedAt: Moment;
  /** The virtual time of that. */
  readonly time: number;
  /** Its place among all that its router has published. */
  readonly rank: number;
  /** Messages with the same number here were certainly on one stream. `publish` starts a new one after a pause. */
  readonly stream: number;
  /** When the sender learnt that it was accepted. */
  acceptedAt: Moment;
  refused: boolean;
  /** How many receivers were bound when it was accepted, at least. */
  peers: number;
  readonly deliveries: { readonly receiver: SimReceiver; readonly name: string; readonly at: Moment }[];
}

export type Policy = 'broadcast' | 'roundRobin' | 'random' | 'byKey' | 'publish';

/** For how many milliseconds `publish` is sure to keep a sender that it does not use. */
const PUBLISHER_LIFE = 1000;

/** A sender, or one router's use of `publish` on one id. */
export class SimSender {
  readonly name: string;
  readonly broadcasts: boolean;
  readonly attachedAt: Moment;
  readonly end: Sender<Payload> | undefined;
  /** This round's, by number. */
  readonly messages = new Map<number, Message>();
  leftAt: Moment = Infinity;
  /** Whether `close` has resolved, which says that nothing was lost. */
  closedCleanly = false;
  /** How many sends wait to be accepted. */
  waiting = 0;
  private readonly random: Random;
  private readonly padding: string;
  private submitted = 0;
  private stream = 0;
  private lastSendTime = 0;

  private aborter = newAborter();

  constructor(
    private readonly stage: Stage,
    private readonly number: number,
    readonly node: Node,
    readonly id: string,
    policy: Policy,
  ) {
    this.name = `tx${number}(${node.name} ${id} ${policy})`;
    this.broadcasts = policy === 'publish' ? node.broadcasts : policy === 'broadcast';
    this.attachedAt = stage.moment();
    this.random = stage.random.fork();
    this.padding = 'x'.repeat(this.random.chance(0.03) ? 20_000 : this.random.pick([0, 0, 100]));
    stage.trace(`${this.name} attaches`);
    if (policy !== 'publish')
      this.end = node.router.attachSender(id, { dispatch: dispatchFor(node.build, policy) });
  }

  get usesBus(): boolean {
    return !this.end && this.broadcasts && hasBus(this.node.build);
  }

  /** Whether a send waits although there is a receiver. */
  get blocked(): boolean {
    return this.waiting > 0 && this.leftAt === Infinity && this.end!.peers > 0;
  }

  /** Sends a burst, or a trickle. */
  send(): void {
    const { random } = this;
    const flood = this.padding === '' && random.chance(0.01);
    const count = flood ? 1300 : random.int(1, this.padding.length > 100 ? 12 : random.pick([3, 10, 50]));
    const pause = flood ? 0 : random.pick([0, 0, 2, 20]);
    this.sendMany(count, pause).catch(this.threw);
  }

  sendAtOnce(count: number): void {
    this.sendMany(count, 0).catch(this.threw);
  }

  /** Says that the router will not publish on this id again. */
  retire(): void {
    this.leftAt = this.stage.moment();
  }

  /** Takes back the sends that wait for a receiver. */
  abortSends(): void {
    if (this.waiting === 0) return;
    this.aborter.abort(new this.node.build.router.ChanmeshError('ERR_CLOSED', 'The round is over.'));
    this.aborter = newAborter();
  }

  close(): void {
    const { stage, end } = this;
    if (!end || this.leftAt < Infinity) return;
    this.leftAt = stage.moment();
    stage.trace(`${this.name} closes`);
    const closed = end.close().then(
      () => (this.closedCleanly = true),
      (error: Error) => stage.trace(`${this.name} closed with: ${error.message}`),
    );
    stage.job(this.node, `closing ${this.name}`, closed);
  }

  nodeLeft(): void {
    this.leftAt = Math.min(this.leftAt, this.node.leftAt);
  }

  private readonly threw = (error: unknown): void =>
    this.stage.fail('exception', `${this.name}: ${String(error)}`);

  private async sendMany(count: number, pause: number): Promise<void> {
    const { stage, node, end } = this;
    for (let sent = 0; sent < count && this.leftAt === Infinity; sent++) {
      const seq = this.submitted++;
      if (!end && stage.scheduler.now - this.lastSendTime >= PUBLISHER_LIFE) this.stream++;
      this.lastSendTime = stage.scheduler.now;
      const payload: Payload = { sender: this.number, seq, padding: this.padding };
      const peers = end?.peers ?? 0;
      const message: Message = {
        seq,
        rank: end ? 0 : ++node.published,
        stream: this.stream,
        submittedAt: stage.moment(),
        time: stage.scheduler.now,
        acceptedAt: Infinity,
        refused: false,
        peers,
        deliveries: [],
      };
      this.messages.set(seq, message);
      stage.trace(`${this.name} sends #${seq}`);
      if (!end) node.router.publish(this.id, payload);
      else if (!end.trySend(payload)) await this.sendWaiting(end, payload, message);
      if (message.refused) return;
      message.acceptedAt = stage.moment();
      if (pause > 0) await stage.sleep(node, pause);
    }
  }

  private async sendWaiting(end: Sender<Payload>, payload: Payload, message: Message): Promise<void> {
    message.peers = 1;
    this.waiting++;
    try {
      await end.send(payload, { signal: this.aborter.signal });
      this.stage.trace(`${this.name} has #${message.seq} accepted`);
    } catch (error) {
      if ((error as ChanmeshError).code !== 'ERR_CLOSED') throw error;
      message.refused = true;
    } finally {
      this.waiting--;
    }
  }
}

function dispatchFor({ router }: Build, policy: Exclude<Policy, 'publish'>): Dispatch<Payload> {
  return policy === 'byKey' ? router.byKey(({ seq }: Payload) => seq % 5) : router[policy];
}

function newAborter(): AbortController {
  const aborter = new AbortController();
  setMaxListeners(0, aborter.signal);
  return aborter;
}
