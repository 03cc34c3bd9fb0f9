import { element, throttled } from './dom.js';
import { show } from './text.js';

const MAX_LINES = 200;

export interface Line {
  readonly className?: string;
  readonly source: unknown;
  readonly value: unknown;
}

/**
 * Returns a function that adds a line to `list`. It keeps the latest lines, counts a repeated one,
 * and follows them unless it is scrolled up.
 */
export function lineList(list: HTMLElement): (line: Line) => void {
  const waiting: (Line & { at: number })[] = [];
  let last = { key: '', repeats: 0 };
  const draw = throttled(() => {
    const following = list.scrollHeight - list.scrollTop - list.clientHeight < 20;
    for (const { className = '', source, value, at } of waiting.splice(0)) {
      const [from, text] = [show(source, 100), show(value)];
      const key = [className, from, text].join('\n');
      last = { key, repeats: key === last.key ? last.repeats + 1 : 1 };
      const time = element('time', '', new Date(at).toLocaleTimeString('en-GB'));
      const item = element('li', className, time, element('b', '', from), text);
      if (last.repeats > 1) {
        item.append(element('span', 'tag', `× ${last.repeats}`));
        list.lastElementChild!.remove();
      }
      list.append(item);
    }
    while (list.childElementCount > MAX_LINES) list.firstElementChild!.remove();
    if (following) list.scrollTop = list.scrollHeight;
  });
  return (line) => {
    if (waiting.push({ ...line, at: Date.now() }) > MAX_LINES) waiting.shift();
    draw();
  };
}
