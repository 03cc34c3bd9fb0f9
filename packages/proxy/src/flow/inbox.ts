import { Unreadable } from '@chanmesh/link/extension';
import { ChanmeshError, messageOf, Queue } from '@chanmesh/router/base';
import type { Feeder, ReceiverPort } from '@chanmesh/router/extension';
import type { Neighbour } from '../mesh/neighbour.js';
import { type Check, checkFor, type Verdict } from './message-check.js';

export interface InboxOwner extends Feeder {
  /** Messages have left the inbox. */
  progressed(): void;
  /** A message cannot be delivered. */
  reject(error: ChanmeshError): void;
}

/** Messages that have crossed the links and wait, in order, for room in their receiver. It applies the id's schema. */
export class Inbox {
  /** The cost of what has left since the owner last reset this. */
  freed = 0;
  private readonly owner: InboxOwner;
  private readonly receiver: ReceiverPort;
  private readonly check: Check | undefined;
  private readonly values = new Queue<unknown>();
  /** Whether the oldest value is being checked, or has passed. */
  private checking: 'no' | 'waiting' | { value: unknown } = 'no';
  private delivering = false;
  /** What `counted` messages cost, and the link that this is charged to. */
  private cost = 0;
  private counted = 0;
  private charged = 0;
  private payer: Neighbour | undefined;

  constructor(owner: InboxOwner, receiver: ReceiverPort) {
    this.owner = owner;
    this.receiver = receiver;
    this.check = checkFor(receiver);
  }

  get length(): number {
    return this.values.length;
  }

  add(values: readonly unknown[], from: number, cost: number, neighbour: Neighbour): void {
    for (let index = from; index < values.length; index++) this.values.push(values[index]);
    this.cost += cost;
    this.counted += values.length - from;
    if (neighbour !== this.payer) this.charge(0);
    this.payer = neighbour;
    this.wake();
  }

  /** Delivers what there is room for. A duplex receiver has room for all that it gave credit for. */
  wake(): void {
    if (this.delivering) return;
    const { values, receiver, owner, check } = this;
    const { duplex } = receiver;
    this.delivering = true;
    while (values.length > 0 && this.checking !== 'waiting') {
      if (!duplex && receiver.room <= 0) {
        receiver.whenRoom(this);
        break;
      }
      if (values.at(0) instanceof Unreadable) this.rejectUnreadable(values.shift() as Unreadable);
      else if (!check) receiver.push(values.shift(), owner);
      else if (this.checking === 'no') this.startCheck(check);
      else this.pushChecked(this.checking.value);
    }
    this.delivering = false;
    this.account();
    owner.progressed();
  }

  /** Returns how many messages it held. */
  discard(): number {
    const { length } = this.values;
    this.values.clear();
    this.checking = 'no';
    this.receiver.stopWaiting(this);
    this.account();
    return length;
  }

  private pushChecked(value: unknown): void {
    this.checking = 'no';
    this.values.shift();
    this.receiver.push(value, this.owner);
  }

  private startCheck(check: Check): void {
    const conclude = (verdict: Verdict): void => {
      if (this.checking !== 'waiting') return;
      this.checking = 'problem' in verdict ? 'no' : verdict;
      if ('problem' in verdict) {
        this.values.shift();
        this.reject('ERR_SCHEMA', `failed its schema: ${verdict.problem}`);
      }
      this.wake();
    };
    const threw = (error: unknown): void => conclude({ problem: messageOf(error) });
    this.checking = 'waiting';
    try {
      const verdict = check(this.values.at(0));
      if (verdict instanceof Promise) verdict.then(conclude, threw);
      else conclude(verdict);
    } catch (error) {
      threw(error);
    }
  }

  private rejectUnreadable({ error }: Unreadable): void {
    this.reject(error.code, `could not be read: ${error.message}`);
  }

  private reject(code: ChanmeshError['code'], why: string): void {
    const id = this.owner.id.toString();
    this.owner.reject(
      new ChanmeshError(code, `A message on ${id} was not delivered, as it ${why}`, { id, count: 1 }),
    );
  }

  /** Messages are taken to cost the same, which spares a size for each. */
  private account(): void {
    const { length } = this.values;
    const left = length === 0 ? 0 : (this.cost * length) / this.counted;
    this.freed += this.cost - left;
    this.cost = left;
    this.counted = length;
    this.charge(Math.ceil(left));
  }

  private charge(cost: number): void {
    const change = cost - this.charged;
    this.charged = cost;
    if (change !== 0) this.payer?.intake.hold(change);
  }
}
