import { type Id, pathId, type PathKind, type Router, type Tap } from '@chanmesh/router';
import { createIndex, portOf, type Sighting } from '@chanmesh/router/extension';
import { button, byId, element, onSubmit, setText } from './dom.js';
import { KeptValue } from './kept-value.js';
import { type Line, LineList } from './line-list.js';
import { isMapTraffic } from './map-traffic.js';
import { labelOf } from './mesh-model.js';
import { tell } from './outcome.js';
import { counted, show } from './text.js';

const MAX_WATCHES = 20;
/** The milliseconds of work after which the page takes a break, and the taps drop what does not fit meanwhile. */
const STINT = 30;

interface Watch {
  readonly id: Id<unknown, PathKind>;
  readonly tap: Tap;
  readonly chip: HTMLElement;
}

type Message = Pick<Sighting, 'kind' | 'id' | 'value' | 'headers'>;

/** The form that opens taps, and the messages that they show. */
export class MessageBox {
  private readonly watches = new Map<string, Watch>();
  private readonly index = createIndex<PathKind, string>(pathId);
  private readonly lines = new LineList(byId('messages'), byId('pause-messages'));
  private picked: string | undefined;
  private droppedByClosed = 0;
  private worked = 0;

  constructor(private readonly router: Router) {
    onSubmit('subscribe', () => {
      const pattern = byId<HTMLInputElement>('pattern').value.trim();
      if (pattern === this.picked) this.picked = undefined;
      this.watch(pattern);
    });
    byId('clear-messages').onclick = () => this.lines.clear();
    setInterval(() => this.showDropped(), 500);
  }

  /** Watches a pattern until the next is picked. */
  pick(pattern: string): void {
    byId<HTMLInputElement>('pattern').value = pattern;
    if (this.watches.has(pattern)) return;
    if (this.picked !== undefined) this.unwatch(this.picked);
    this.picked = pattern;
    this.watch(pattern);
  }

  /** Lists a publish of this page, if it is watched. `remark` casts doubt on its arrival. */
  addOwn(id: Id<unknown, PathKind>, value: unknown, remark: string | undefined): void {
    if (this.index.matching(id).length === 0) return;
    const sender = remark ? `this page (${remark})` : 'this page';
    this.lines.add(lineOf({ kind: 'publish', id, value, headers: undefined }, sender));
  }

  private watch(pattern: string): void {
    try {
      const id = pathId(pattern);
      if (!this.watches.has(pattern)) this.open(pattern, id);
      this.lines.follow();
      tell('');
    } catch (error) {
      tell(error, 'failed');
    }
  }

  private open(pattern: string, id: Id<unknown, PathKind>): void {
    if (this.watches.size >= MAX_WATCHES)
      throw new Error(`A page watches at most ${MAX_WATCHES} patterns. Close one first.`);
    const tap = portOf(this.router).openTap(id, 'copies', (sighting) => this.take(pattern, sighting));
    const chip = button(`${show(pattern, 60)} ×`, () => {
      this.unwatch(pattern);
      byId('pattern').focus();
    });
    chip.title = 'Unsubscribe';
    chip.ariaBusy = 'true';
    const inForce = (): void => void (chip.ariaBusy = null);
    this.router.settled().then(inForce, inForce);
    this.watches.set(pattern, { id, tap, chip });
    this.index.add(id, pattern);
    byId('subscriptions').append(chip);
  }

  private unwatch(pattern: string): void {
    const watch = this.watches.get(pattern);
    if (!watch) return;
    this.droppedByClosed += watch.tap.dropped;
    watch.tap.close();
    watch.chip.remove();
    this.watches.delete(pattern);
    this.index.delete(watch.id, pattern);
    if (this.picked === pattern) this.picked = undefined;
  }

  private take(pattern: string, sighting: Sighting): Promise<void> | undefined {
    const id = sighting.id as Id<unknown, PathKind>;
    // A message that several taps see is listed once. The page's own may yet be blocked, and come by `addOwn`.
    const asksFor = (one: string): boolean => !isMapTraffic(id) || one.includes('/chanmesh/');
    if (id.member === 'local' || this.index.matching(id).filter(asksFor).sort()[0] !== pattern)
      return undefined;

    const began = performance.now();
    this.lines.add(lineOf(sighting, senderOf(id)));
    this.worked += performance.now() - began;
    if (this.worked < STINT) return undefined;
    this.worked = 0;
    return new Promise((resolve) => setTimeout(resolve));
  }

  private showDropped(): void {
    const dropped = [...this.watches.values()].reduce(
      (sum, { tap }) => sum + tap.dropped,
      this.droppedByClosed,
    );
    setText(
      byId('dropped'),
      dropped > 0 ? `${counted(dropped, 'message')} dropped on the way to this page` : '',
    );
  }
}

function senderOf({ from }: Id): string {
  if (!from) return 'an unknown sender';
  const name = labelOf(from.router, from.name);
  return from.identity === undefined ? name : `${name} (${show(from.identity, 60)})`;
}

function lineOf({ kind, id, value, headers }: Message, sender: string): Line {
  const kept = new KeptValue(value);
  const path = id.toString();
  const headerList = Object.entries(headers ?? {});
  const context = JSON.stringify([kind, path, sender, id.from?.router, headerList]);
  const headerLines = (maxLength: number): string[] =>
    headerList.map(([name, text]) => `${show(name, maxLength)}: ${show(text, maxLength)}`);
  return {
    className: 'message',
    key: kept.compact.whole ? context + kept.compact.text : undefined,
    summary: () => [
      element('b', '', show(path, 100)),
      kept.preview(),
      element('span', `tag kind ${kind}`, kind),
      element('span', 'from', ` from ${sender}`),
      ...headerLines(24)
        .slice(0, 2)
        .map((text) => element('span', 'tag header', text)),
      ...(headerList.length > 2 ? [element('span', 'tag header', `+${headerList.length - 2}`)] : []),
    ],
    details: () => [
      ...[`On ${show(path, Infinity)}`, ...headerLines(Infinity)].map((text) => element('p', 'note', text)),
      ...kept.inFull(),
    ],
  };
}
