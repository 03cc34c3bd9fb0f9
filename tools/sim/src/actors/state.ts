import type { Holder, Watcher } from '@chanmesh/state';
import type { Moment, Node, Span, Stage } from '../stage.js';

export interface Held {
  readonly holder: number;
  readonly version: number;
}

export class SimHolder {
  readonly name: string;
  readonly heldAt: Moment;
  version = 0;
  closedAt: Moment = Infinity;
  private readonly holder: Holder<Held>;

  constructor(
    private readonly stage: Stage,
    readonly number: number,
    readonly node: Node,
    readonly id: string,
  ) {
    this.name = `holder${number}(${node.name} ${id})`;
    this.heldAt = stage.moment();
    stage.trace(`${this.name} holds`);
    this.holder = node.build.state!.hold(node.router, id, { holder: number, version: 0 });
  }

  get leftAt(): Moment {
    return Math.min(this.closedAt, this.node.leftAt);
  }

  set(): void {
    this.stage.trace(`${this.name} sets ${++this.version}`);
    this.holder.set({ holder: this.number, version: this.version });
  }

  close(): void {
    if (this.leftAt < Infinity) return;
    this.closedAt = this.stage.moment();
    this.stage.trace(`${this.name} closes`);
    this.holder.close();
  }
}

/** A watcher, with the picture that its changes add up to. It checks those as they come. */
export class SimWatcher {
  readonly name: string;
  readonly attachedAt: Moment;
  /** By the holder's number and the entry's name. */
  readonly picture = new Map<string, Held>();
  /** The entries that were deleted while their holders were open. */
  readonly lapses: { readonly holder: SimHolder; readonly name: string }[] = [];
  /** What it had when it was ready. */
  first: Set<string> | undefined;
  readonly loading: Span;
  private closedAt: Moment = Infinity;
  private readonly ended = new Set<string>();
  private readonly watcher: Watcher<Held>;

  constructor(
    private readonly stage: Stage,
    number: number,
    readonly node: Node,
    readonly pattern: string,
    private readonly holders: readonly SimHolder[],
  ) {
    this.name = `watcher${number}(${node.name} ${pattern})`;
    this.attachedAt = stage.moment();
    stage.trace(`${this.name} watches`);
    const watcher = (this.watcher = node.build.state!.watch<Held>(node.router, pattern));
    const ready = (): void => {
      this.first = new Set(watcher.entries().map(({ id, value }) => `${value.holder} ${id.value}`));
      this.loading.until = stage.scheduler.now;
    };
    this.loading = { from: stage.scheduler.now, until: Infinity };
    stage.job(node, `${this.name} getting ready`, watcher.ready.then(ready));
    void this.follow();
  }

  get leftAt(): Moment {
    return Math.min(this.closedAt, this.node.leftAt);
  }

  close(): void {
    if (this.leftAt < Infinity) return;
    this.closedAt = this.stage.moment();
    this.stage.trace(`${this.name} closes`);
    this.watcher.close();
  }

  private async follow(): Promise<void> {
    const { stage, picture, ended } = this;
    for await (const { type, id, value } of this.watcher) {
      const holder = this.holders[value.holder]!;
      const key = `${value.holder} ${id.value}`;
      const before = picture.get(key);
      const what = `${this.name} sees ${type} ${value.version} of ${holder.name} as ${id.value}`;
      stage.trace(what);
      stage.tally.changes++;
      if (type === 'set') {
        if (before && value.version <= before.version)
          stage.fail('state', `${what}, after ${before.version}.`);
        if (ended.has(key) && stage.round.weather === 'calm')
          stage.fail('state', `${what}, after its delete.`);
        picture.set(key, value);
      } else if (!picture.delete(key)) stage.fail('state', `${what}, which was not there.`);
      else if (holder.closedAt < Infinity) ended.add(key);
      else if (holder.leftAt === Infinity) this.lapses.push({ holder, name: id.value });
    }
  }
}
