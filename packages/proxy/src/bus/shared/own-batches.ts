import { ChanmeshError, type Lag, Queue, Waiters } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from '../../credit/windows.js';
import { Loss } from '../../wire/ops.js';
import { FEW_IDS } from '../../policy/gap-format.js';
import { OpenReceipts } from './open-receipts.js';
import { type Failure, type News, Receipt, type ReceiptDesk, type ReceiptOwner } from './receipt.js';
import type { Route } from './route.js';

/** Losses that keep coming are reported once in this many milliseconds. */
const REPORT_EVERY = 1000;
/** A way through a hub has two windows, and as much again may be waiting for its acknowledgement. */
const MOST_MOVING = 4 * DEFAULT_WINDOW;
/** Past this many ids that are behind, more go by their first segments, as a program may never use one again. */
const MAX_BEHIND = 256;
const NO_KEYS: readonly string[] = [];

interface Unfinished {
  readonly receipt: Receipt;
  /** The id of each message, or the one id of them all. */
  readonly ids: readonly string[];
  readonly type: string | undefined;
  readonly size: number;
  /** Why its one message could not be encoded, if that is to be said only when somebody misses it. */
  readonly refusal: ChanmeshError | undefined;
  /** What it is counted under in `behind`. */
  keys: readonly string[];
  waiters: Waiters | undefined;
}

/** The batches published here that are not finished. They say who is behind, and what to report if any are lost. */
export class OwnBatches implements ReceiptOwner {
  /** By the numbers of their receipts. */
  private readonly unfinished = new Map<number, Unfinished>();
  /** The first is open, and so may any after it be. */
  private readonly open = new Queue<Unfinished>();
  private readonly unhurried = new OpenReceipts();
  private readonly moving = { count: 0, size: 0 };
  /** For each id or family of ids, how many parked batches wait with it. */
  private readonly behind = new Map<string, number>();
  private latest: Unfinished | undefined;
  /** Made when first needed: the latest batch with each id. */
  private byId: Map<string, Unfinished> | undefined;
  private made = 0;
  private finishedUpTo = 0;
  /** What is yet to be reported: by id while those are few, in all, and the title of a link of this router that was lost. */
  private losses:
    { readonly byId: Map<string | undefined, number>; total: number; link: string | undefined } | undefined;
  private cancelQuiet: (() => void) | undefined;

  constructor(
    private readonly port: Pick<RouterPort, 'kind' | 'fault' | 'clock'>,
    private readonly desk: ReceiptDesk,
  ) {}

  /** The number of the latest message that is known to have arrived. */
  get arrived(): number {
    return this.finishedUpTo;
  }

  /** Whether a receiver of this id may be behind. So many more messages and bytes are not in a batch yet. */
  isBehind(id: string, count: number, size: number): boolean {
    const { behind } = this;
    if (this.isFull(count, size)) return true;
    return behind.size > 0 && (behind.has(id) || behind.has(this.familyOf(id)) || behind.has(''));
  }

  add(routes: readonly Route[], size: number, refusal: ChanmeshError | undefined): Receipt {
    const { id } = routes[0]!;
    const ids = routes.every((route) => route.id === id)
      ? [id.toString()]
      : routes.map((route) => route.id.toString());
    const receipt = new Receipt(this.desk, this, (this.made += routes.length), routes.length);
    const batch = (this.latest = {
      receipt,
      ids,
      type: id.type,
      size,
      refusal,
      keys: NO_KEYS,
      waiters: undefined,
    });
    receipt.follow();
    this.unfinished.set(receipt.number, batch);
    this.open.push(batch);
    this.unhurried.add(receipt);
    this.moving.count += routes.length;
    this.moving.size += size;
    if (this.byId) for (const each of ids) this.byId.set(each, batch);
    return receipt;
  }

  /** Call it once a batch has been given to its destinations. A publisher that has been told to hold off waits for news. */
  onSent(): void {
    if (this.isFull(0, 0)) this.unhurried.hurry();
  }

  /** Calls `then` when the batches so far have reached their receivers' routers, or wait for somebody who is behind. */
  afterArrival(then: () => void): void {
    this.open.retain(({ receipt }) => receipt.stage === 'open');
    const open = Array.from({ length: this.open.length }, (_, index) => this.open.at(index)!);
    let left = open.length;
    if (left === 0) then();
    this.unhurried.hurry();
    for (const batch of open)
      when(
        batch,
        () => batch.receipt.stage !== 'open',
        () => (--left === 0 ? then() : undefined),
      );
  }

  /** It lags while a receiver has yet to take the latest message so far on `id`. */
  lagOf(id: string): Lag {
    if (this.latest && this.latest.ids.at(-1) !== id && !this.byId) {
      this.byId = new Map();
      for (const batch of this.unfinished.values()) for (const each of batch.ids) this.byId.set(each, batch);
    }
    const batch = this.byId ? this.byId.get(id) : this.latest;
    this.unhurried.hurry();
    return (wake) => (batch && waitsFor(batch, id) ? (batch.waiters ??= new Waiters()).add(wake) : undefined);
  }

  /** If a receiver has yet to take any message on `id`, returns `true` and calls `then` once none has. */
  afterTaken(id: string, then: () => void): boolean {
    const batch = [...this.unfinished.values()].findLast((each) => waitsFor(each, id));
    if (batch) this.unhurried.hurry();
    if (batch)
      when(
        batch,
        () => !waitsFor(batch, id),
        () => this.afterTaken(id, then) || then(),
      );
    return batch !== undefined;
  }

  onNews(receipt: Receipt, { before, failures }: News): void {
    const batch = this.unfinished.get(receipt.number);
    const { open } = this;
    if (!batch) return;
    for (const failure of failures) this.onFailure(batch, failure);
    if (receipt.stage === 'open') return;
    if (before === 'open') {
      while (open.length > 0 && open.first.receipt.stage !== 'open') open.shift();
      this.moving.count -= receipt.count;
      this.moving.size -= batch.size;
    }
    if (receipt.stage === 'parked' || batch.keys.length > 0) this.countBehind(batch);
    if (receipt.stage === 'finished') this.forget(batch);
    batch.waiters?.wake();
  }

  /** Reports, soon, messages that may not have arrived. */
  countLoss(id: string | undefined, count: number, link?: string): void {
    const losses = (this.losses ??= { byId: new Map<string | undefined, number>(), total: 0, link });
    losses.total += count;
    losses.link ??= link;
    if (losses.byId.size <= FEW_IDS) losses.byId.set(id, (losses.byId.get(id) ?? 0) + count);
    if (this.cancelQuiet) return;
    this.cancelQuiet = () => undefined;
    this.port.clock.defer(() => this.flush());
  }

  /** Reports now what would be reported later. */
  flush(): void {
    if (this.losses) this.report();
  }

  /** The router has closed. */
  stop(): void {
    this.report();
    this.cancelQuiet?.();
  }

  private isFull(count: number, size: number): boolean {
    const { moving } = this;
    return moving.count + count >= MOST_MOVING || moving.size + size >= FULL_WINDOW_BYTES;
  }

  private onFailure(
    { receipt, ids, type, refusal }: Unfinished,
    { reason, only, link, type: theirs = '' }: Failure,
  ): void {
    if (reason === Loss.cutOff) {
      if (ids.length === 1) this.countLoss(ids[0], only?.length ?? receipt.count, link);
      else for (const id of only?.map((place) => ids[place]) ?? ids) this.countLoss(id, 1, link);
    } else if (reason === Loss.unencodable && refusal) this.port.fault(refusal);
    else if (reason === Loss.typeClash && type !== undefined) {
      const message = `What is published on ${ids[0]} has type "${type}" but a receiver elsewhere has type "${theirs.slice(0, 256)}", so it does not get it. Give both the same type.`;
      this.port.fault(new ChanmeshError('ERR_TYPE_MISMATCH', message, { id: ids[0] }));
    }
  }

  private report(): void {
    const { losses, port } = this;
    this.losses = undefined;
    this.cancelQuiet?.();
    this.cancelQuiet = losses && port.clock.after(REPORT_EVERY, () => this.report(), true);
    if (!losses) return;
    const link = losses.link ? `the link to ${losses.link}` : 'a link on the way';
    for (const [id, count] of losses.byId.size <= FEW_IDS
      ? losses.byId
      : [[undefined, losses.total] as const]) {
      const what = `${count} published message${count === 1 ? '' : 's'}${id === undefined ? '' : ` on ${id}`}`;
      port.fault(
        new ChanmeshError('ERR_MESSAGES_LOST', `${what} may not have reached a receiver: ${link} was lost.`, {
          id,
          count,
        }),
      );
    }
  }

  private countBehind(batch: Unfinished): void {
    const { behind } = this;
    const { ids, receipt } = batch;
    for (const key of batch.keys)
      if (behind.set(key, behind.get(key)! - 1).get(key) === 0) behind.delete(key);
    const keys = new Set<string>();
    for (const id of receipt.behind?.map((place) => ids[place] ?? ids[0]!) ?? ids) {
      const hasRoom = (key: string, most: number): boolean => behind.has(key) || behind.size < most;
      const key = hasRoom(id, MAX_BEHIND)
        ? id
        : hasRoom(this.familyOf(id), 2 * MAX_BEHIND)
          ? this.familyOf(id)
          : '';
      if (keys.size < keys.add(key).size) behind.set(key, (behind.get(key) ?? 0) + 1);
    }
    batch.keys = [...keys];
  }

  /** No id ends in a slash, so a family is never taken for one. */
  private familyOf(id: string): string {
    return this.port.kind.kind === 'path' ? id.slice(0, id.indexOf('/', 1) + 1) || `${id}/` : '';
  }

  private forget(batch: Unfinished): void {
    const { byId, unfinished } = this;
    unfinished.delete(batch.receipt.number);
    this.finishedUpTo = Math.max(this.finishedUpTo, batch.receipt.number);
    if (unfinished.size === 0) this.byId = this.latest = undefined;
    else if (byId) for (const id of batch.ids) if (byId.get(id) === batch) byId.delete(id);
  }
}

function when(batch: Unfinished, holds: () => boolean, then: () => unknown): void {
  (batch.waiters ??= new Waiters()).add(() => (holds() ? then() : when(batch, holds, then)));
}

function waitsFor({ ids, receipt }: Unfinished, id: string): boolean {
  const place = ids.lastIndexOf(id);
  return place >= 0 && receipt.waitsFor(ids.length === 1 ? receipt.count - 1 : place);
}
