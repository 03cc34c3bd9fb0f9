import { decodeValue, type EntryObserver, type HeldEntry } from '@chanmesh/proxy/extension';
import type { Id, Kind } from '@chanmesh/router';
import { ChanmeshError, type ErrorCode, messageOf, Unreadable } from '@chanmesh/router/base';
import { type Check, checkFor, type RouterPort, typeClash } from '@chanmesh/router/extension';
import { Changes } from './changes.js';
import type { Entry } from './entry.js';

type Verdict = Awaited<ReturnType<Check>>;

/** The entries that one watcher shows: those that match, can be read, and pass its schema. */
export class View<T, K extends Kind> implements EntryObserver {
  private readonly shown = new Map<HeldEntry, Entry<T, K>>();
  /** Those of the shown entries, from when two may first have the same. */
  private keys: Set<string> | undefined;
  private readonly loops = new Set<Changes<T, K>>();
  /** The entries whose schema has yet to answer. Each has one check at a time. */
  private readonly checking = new Map<HeldEntry, Promise<void>>();
  private readonly check: Check | undefined;
  private over = false;

  constructor(
    readonly id: Id,
    private readonly port: Pick<RouterPort, 'fault'>,
    private readonly onEnded: () => void,
  ) {
    this.check = checkFor({ id, duplex: false });
  }

  get size(): number {
    return this.shown.size;
  }

  get closed(): boolean {
    return this.over;
  }

  entries(): Entry<T, K>[] {
    return [...this.shown.values()];
  }

  /** Resolves when the checks that are under way have ended. */
  async checked(): Promise<void> {
    await Promise.all(this.checking.values());
  }

  changes(): Changes<T, K> {
    const loop = new Changes<T, K>((left) => this.loops.delete(left));
    if (this.over) void loop.return();
    else this.loops.add(loop);
    for (const [source, entry] of this.shown) loop.note(source, undefined, entry);
    return loop;
  }

  changed(source: HeldEntry): void {
    const { id, value: encoded } = source;
    const remote = id.member === 'remote';
    const { scope } = this.id;
    if (this.over || (remote ? scope === 'local' : scope === 'remote' || id.scope === 'remote')) return;
    if (source.gone) return this.hide(source);
    if (this.checking.has(source)) return;
    const clash = typeClash(id, this.id);
    if (clash) return this.port.fault(clash);
    const value = decodeValue(encoded);
    if (value instanceof Unreadable)
      return this.refuse(source, value.error.code, `could not be read: ${value.error.message}`);
    const verdict = remote && this.check ? this.judge(value) : { value };
    if (!(verdict instanceof Promise)) return this.conclude(source, verdict);
    const conclude = (given: Verdict): void => {
      this.checking.delete(source);
      if (!this.over && !source.gone) this.conclude(source, given);
      if (source.value !== encoded) this.changed(source);
    };
    this.checking.set(source, verdict.then(conclude));
  }

  ended(): void {
    if (this.over) return;
    this.over = true;
    this.shown.clear();
    for (const loop of [...this.loops]) void loop.return();
    this.onEnded();
  }

  private judge(value: unknown): ReturnType<Check> {
    const threw = (error: unknown): Verdict => ({ problem: messageOf(error) });
    try {
      const verdict = this.check!(value);
      return verdict instanceof Promise ? verdict.catch(threw) : verdict;
    } catch (error) {
      return threw(error);
    }
  }

  private conclude(source: HeldEntry, verdict: Verdict): void {
    if ('problem' in verdict)
      return this.refuse(source, 'ERR_SCHEMA', `failed its schema: ${verdict.problem}`);
    const before = this.shown.get(source);
    const entry = {
      key: before?.key ?? this.newKey(source),
      id: source.id as Id<T, K>,
      value: verdict.value as T,
    };
    this.shown.set(source, entry);
    for (const loop of this.loops) loop.note(source, before, entry);
  }

  /** Through two mounts, one holder is two entries. */
  private newKey({ key, label, mayShareKey }: HeldEntry): string {
    if (mayShareKey) this.keys ??= new Set(this.entries().map((entry) => entry.key));
    const unique = this.keys?.has(key) ? `${key}-${label}` : key;
    this.keys?.add(unique);
    return unique;
  }

  private refuse(source: HeldEntry, code: ErrorCode, why: string): void {
    const id = source.id.toString();
    this.hide(source);
    this.port.fault(new ChanmeshError(code, `An entry on ${id} is not shown, as its value ${why}`, { id }));
  }

  private hide(source: HeldEntry): void {
    const entry = this.shown.get(source);
    if (!entry) return;
    this.shown.delete(source);
    this.keys?.delete(entry.key);
    for (const loop of this.loops) loop.note(source, entry, undefined);
  }
}
