import type { Id, Kind } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { restamp, type RouterPort, toId } from '@chanmesh/router/extension';
import type { PeerOptions } from './options.js';
import { Attribution } from './attribution.js';
import type { Filter } from './filter.js';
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

  constructor(
    private readonly port: Pick<RouterPort, 'kind' | 'fault'>,
    private readonly title: string,
    { filter, translator }: PeerOptions<Kind>,
    readonly attribution: Attribution = NOBODY,
  ) {
    this.filter = filter;
    this.translator = translator;
    this.patterns = translator && patternMapOf(translator);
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

  blocks(direction: keyof Filter, id: Id): boolean {
    const { filter } = this;
    if (!filter) return false;
    return this.guard(direction, id, () => Boolean(filter[direction]?.(id))) ?? true;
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
