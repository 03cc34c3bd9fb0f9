import { type Id, type Kind, pathId } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { restamp, type RouterPort, toId } from '@chanmesh/router/extension';
import type { PeerOptions } from './options.js';
import { Attribution } from './attribution.js';
import { type Extent, isConcrete, overlap } from './extent.js';
import type { Filter } from './filter.js';
import { type GlobBounds, globBounds } from './glob-bounds.js';
import { type PatternMap, patternMapOf } from './mount.js';
import type { Translator } from './translator.js';

const NOBODY = /* @__PURE__ */ new Attribution(
  { router: '', transport: '' },
  { believes: false, shares: false },
);

/** One link's filter and translator: which ids cross it, and under what names. */
export class IdPolicy {
  /**
   * Whether what a receiver wants can be put in the other end's names. Any function can be a translator,
   * so with anything but a mount only a concrete sender's id can be trusted to translate.
   */
  readonly translatesWants: boolean;
  private filter: Filter<Kind> | undefined;
  private readonly translator: Translator<Kind> | undefined;
  private readonly patterns: PatternMap<Kind> | undefined;
  /** All that lies under the mount. */
  private readonly mounted: Extent;

  constructor(
    private readonly port: Pick<RouterPort, 'kind' | 'fault'>,
    private readonly title: string,
    { filter, translator }: PeerOptions<Kind>,
    readonly attribution: Attribution = NOBODY,
  ) {
    this.filter = filter;
    this.translator = translator;
    this.patterns = translator && patternMapOf(translator);
    this.mounted = (this.patterns && this.receiverIn(pathId('/**'))[0]) ?? 'any';
    this.translatesWants = !translator || this.patterns !== undefined;
  }

  get mountPrefix(): string | undefined {
    return this.patterns?.prefix;
  }

  get renames(): boolean {
    return this.translator !== undefined;
  }

  /** Whether every id crosses, under its own name. */
  get transparent(): boolean {
    return !this.filter && !this.translator;
  }

  /** Whether ids are asked about at all must not change. Call `refilter` on the link next. */
  replaceFilter(filter: Filter<Kind>): void {
    this.filter = filter;
  }

  get filters(): boolean {
    return this.filter !== undefined;
  }

  /** The peer's name for a sender here, if it crosses. */
  senderOut(id: Id): Id | undefined {
    return this.blocks('blockOutward', id) ? undefined : this.translate('translateOutward', id);
  }

  /** The local name for a sender behind the peer, if it crosses. */
  senderIn(id: Id): Id | undefined {
    const local = this.translate('translateInward', id);
    if (!local || this.blocks('blockInward', local)) return undefined;
    return local === id ? id : restamp(local, { type: id.type }, 'remote');
  }

  /** What to tell the peer of a receiver here; `'hidden'` if it may get messages but must not be named. */
  receiverOut(id: Id): Id[] | 'hidden' {
    if (this.blocks('blockInward', id)) return id.isPattern ? 'hidden' : [];
    if (this.blocks('blockOutward', id)) return 'hidden';
    return this.translateWant('outward', id);
  }

  /** The names under which a bridge should ask for a receiver's messages; `'any'` if there is no telling. */
  wantedAs(id: Id): Id[] | 'any' {
    if (!id.isPattern && this.blocks('blockInward', id)) return [];
    if (this.translatesWants) return this.translateWant('outward', id);
    const outer = id.isPattern ? undefined : this.translate('translateOutward', id);
    return outer && this.senderIn(outer)?.toString() === id.toString() ? [outer] : 'any';
  }

  /** The local names for what a receiver of the peer wants. */
  receiverIn(id: Id): Id[] {
    return this.translateWant('inward', id).map((local) => restamp(local, {}, 'remote'));
  }

  /** What to ask the peer to publish for `id`: the parts that could come in, or `'hidden'` if one must not be named. */
  interestOut(id: Extent): Id[] | 'hidden' {
    const names: Id[] = [];
    const parts = this.narrow('blockInward', id);
    // The id itself is the shorter to tell.
    const whole = parts?.length && id !== 'any' && !this.blocks('blockInward', id);
    for (const part of whole || !parts ? [id] : parts) {
      const named = part !== 'any' && this.translatesWants ? this.receiverOut(part) : 'hidden';
      if (named === 'hidden') return named;
      names.push(...named);
    }
    return names;
  }

  /** The local extent of what the peer calls `theirs`, before any filter. */
  extentIn(theirs: Extent): Extent[] {
    if (theirs === 'any') return [this.mounted];
    return this.translatesWants || !theirs.isPattern ? this.receiverIn(theirs) : ['any'];
  }

  /** The peer's names for an extent that `narrow` has given. */
  extentOut(extent: Extent): Extent[] {
    if (extent === 'any' || (extent.isPattern && !this.translatesWants)) return ['any'];
    return this.translateWant('outward', extent);
  }

  /**
   * Extents that have all the ids of `extent` which may cross one way. `undefined` if there is no telling: a function
   * that blocks a pattern may still pass some ids that the pattern matches.
   */
  narrow(direction: keyof Filter, extent: Extent): Extent[] | undefined {
    const inside = overlap(this.mounted, extent);
    if (!inside || !this.filter?.[direction]) return inside ? [inside] : [];
    if (isConcrete(inside)) return this.blocks(direction, inside) ? [] : [inside];
    const bounds = this.globBounds(direction);
    if (bounds)
      return bounds.narrow(inside).filter((part) => !isConcrete(part) || !this.blocks(direction, part));
    return inside === 'any' || this.blocks(direction, inside) ? undefined : [inside];
  }

  /** Like `narrow`, but where there is no telling, all that lies under the mount may cross. */
  mayCross(direction: keyof Filter, extent: Extent): Extent[] {
    return this.narrow(direction, extent) ?? [overlap(this.mounted, extent)!];
  }

  underMount(extent: Extent): boolean {
    return overlap(this.mounted, extent) !== undefined;
  }

  /** Like `mayCross`, but it asks no function, whose answers might change. */
  bounds(direction: keyof Filter, extent: Extent): Extent[] {
    const inside = overlap(this.mounted, extent);
    return !inside ? [] : this.globBounds(direction) ? this.mayCross(direction, inside) : [inside];
  }

  blocks(direction: keyof Filter, id: Id): boolean {
    const { filter } = this;
    if (!filter) return false;
    return this.guard(direction, id, () => Boolean(filter[direction]?.(id))) ?? true;
  }

  private globBounds(direction: keyof Filter): GlobBounds | undefined {
    const blocks = (this.filter as Partial<Record<keyof Filter, object>> | undefined)?.[direction];
    return blocks && this.port.kind.kind === 'path' ? globBounds.get(blocks) : undefined;
  }

  private translateWant(direction: 'inward' | 'outward', id: Id): Id[] {
    const { patterns } = this;
    if (patterns) return this.guard('mount', id, () => patterns[direction](id)) ?? [];
    const translated = this.translate(direction === 'inward' ? 'translateInward' : 'translateOutward', id);
    return translated ? [translated] : [];
  }

  private translate(direction: keyof Translator, id: Id): Id | undefined {
    const { translator } = this;
    if (!translator) return id;
    return this.guard(direction, id, () => {
      const result = translator[direction](id);
      const translated = result === undefined ? undefined : toId(this.port.kind, result);
      if (translated?.isPattern && !id.isPattern)
        throw new Error(`it gave the pattern ${translated.toString()}`);
      return translated;
    });
  }

  private guard<T>(what: string, id: Id, ask: () => T): T | undefined {
    try {
      return ask();
    } catch (cause) {
      const message = `${what} failed on ${id.toString()}, which does not cross to or from ${this.title}: ${messageOf(cause)}`;
      this.port.fault(new ChanmeshError('ERR_FILTER', message, { cause, id: id.toString() }));
      return undefined;
    }
  }
}
