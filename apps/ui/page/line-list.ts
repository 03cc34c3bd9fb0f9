import { walkByArrowKeys } from './arrow-keys.js';
import { element, setChildren, setText, throttled } from './dom.js';
import { showCount } from './text.js';

const MAX_LINES = 200;
/** How many pixels from the end still count as there. */
const NEAR = 8;

export interface Line {
  /** The latest lines of each class are kept, so that a flood of one pushes out no other. */
  readonly className: string;
  /** Equal only for lines that say just the same. Without one, a line is never counted as a repeat. */
  readonly key: string | undefined;
  summary(): (Node | string)[];
  /** All of it, for when the line is opened. */
  details(): (Node | string)[];
}

interface Entry<L> {
  readonly line: L;
  readonly serial: number;
  at: number;
  repeats: number;
}

interface Item {
  readonly li: HTMLElement;
  readonly time: HTMLElement;
  readonly count: HTMLElement;
}

/** The latest lines, with a repeated one counted. It follows them until it is paused, scrolled up or opened. */
export class LineList<L extends Line> {
  private state: 'following' | 'scrolled' | 'paused' = 'following';
  private readonly kept = new Map<string, Entry<L>[]>();
  private passing: Entry<L>[] = [];
  private passes: (line: L) => boolean = () => true;
  private serials = 0;
  private unseen = 0;
  private items = new Map<Entry<L>, Item>();
  private pinnedAt = 0;
  private readonly markTabStop: () => void;
  private readonly drawSoon = throttled(() => this.draw());

  /** `toggle` pauses and resumes it, and says how many lines wait. */
  constructor(
    private readonly list: HTMLElement,
    private readonly toggle: HTMLElement,
  ) {
    this.markTabStop = walkByArrowKeys(list, 'last');
    toggle.onclick = () => this.enter(this.state === 'following' ? 'paused' : 'following');
    list.addEventListener('scroll', () => this.noteScroll());
    list.addEventListener('focusin', () => this.enter('paused'));
    new ResizeObserver(() => this.state === 'following' && this.pinToEnd()).observe(list);
  }

  add(line: L): void {
    const ofClass = this.kept.get(line.className) ?? [];
    this.kept.set(line.className, ofClass);
    const passes = this.passes(line);
    const last = ofClass.at(-1);
    const isRepeat =
      line.key !== undefined && last?.line.key === line.key && (!passes || last === this.passing.at(-1));
    if (isRepeat) {
      last.repeats++;
      last.at = Date.now();
    } else {
      const entry = { line, serial: this.serials++, at: Date.now(), repeats: 1 };
      if (ofClass.push(entry) > MAX_LINES) ofClass.shift();
      if (passes && this.passing.push(entry) > MAX_LINES) this.passing.shift();
    }
    if (!passes) return;
    if (this.state !== 'following') this.unseen++;
    this.drawSoon();
  }

  /** Shows only the lines that pass, of those that are kept and those to come. */
  narrow(passes: (line: L) => boolean): void {
    this.passes = passes;
    const all = [...this.kept.values()].flat().sort((a, b) => a.serial - b.serial);
    this.passing = all.filter(({ line }) => passes(line)).slice(-MAX_LINES);
    this.follow();
  }

  clear(): void {
    this.kept.clear();
    this.passing = [];
    this.follow();
  }

  follow(): void {
    this.enter('following');
  }

  private enter(state: LineList<L>['state']): void {
    this.state = state;
    if (state === 'following') this.unseen = this.pinnedAt = 0;
    this.draw();
  }

  /** A list that grows or changes its size scrolls too, but never upwards and away from the end. */
  private noteScroll(): void {
    const { scrollHeight, scrollTop, clientHeight } = this.list;
    const isAtEnd = scrollHeight - scrollTop - clientHeight < NEAR;
    if (this.state === 'following' && !isAtEnd && scrollTop < this.pinnedAt - NEAR) this.enter('scrolled');
    else if (this.state === 'scrolled' && isAtEnd) this.follow();
  }

  private draw(): void {
    // The reader may have scrolled since the last frame, and the event is yet to come.
    if (this.state === 'following' && this.list.scrollTop < this.pinnedAt - NEAR) this.noteScroll();
    const isFollowing = this.state === 'following';
    const waiting = this.unseen > 0 ? ` (${showCount(this.unseen)} new)` : '';
    setText(this.toggle, isFollowing ? 'Pause' : `Resume${waiting}`);
    this.toggle.classList.toggle('urgent', !isFollowing);
    if (!isFollowing) return;

    this.items = new Map(
      this.passing.map((entry) => [entry, this.items.get(entry) ?? this.newItem(entry.line)]),
    );
    for (const [{ at, repeats }, { time, count }] of this.items) {
      setText(time, new Date(at).toTimeString().slice(0, 8));
      setText(count, repeats > 1 ? `× ${showCount(repeats)}` : '');
    }
    setChildren(
      this.list,
      Array.from(this.items.values(), ({ li }) => li),
    );
    this.markTabStop();
    this.pinToEnd();
  }

  private pinToEnd(): void {
    this.list.scrollTop = this.list.scrollHeight;
    this.pinnedAt = this.list.scrollTop;
  }

  private newItem(line: L): Item {
    const [time, count] = [element('time', ''), element('span', 'tag count')];
    const opener = element('button', '', time, ...line.summary(), count);
    const li = element('li', line.className, opener);
    opener.ariaExpanded = 'false';
    opener.onclick = () => {
      this.enter('paused');
      const open = opener.nextElementSibling;
      opener.ariaExpanded = String(!open);
      if (open) return open.remove();
      li.append(element('div', 'details', ...line.details()));
      this.list.scrollTop += li.getBoundingClientRect().top - this.list.getBoundingClientRect().top;
    };
    return { li, time, count };
  }
}
