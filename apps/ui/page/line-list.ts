import { element, throttled } from './dom.js';
import { show } from './text.js';

const MAX_LINES = 200;

export interface Line {
  readonly className?: string;
  readonly source: unknown;
  readonly value: unknown;
}

/** Returns a function that adds a line to `list`. It keeps the latest, and follows them unless scrolled up. */
export function lineList(list: HTMLElement): (line: Line) => void {
  const waiting: (Line & { at: number })[] = [];
  const draw = throttled(() => {
    const following = list.scrollHeight - list.scrollTop - list.clientHeight < 20;
    for (const { className = '', source, value, at } of waiting.splice(0)) {
      const time = element('time', '', new Date(at).toLocaleTimeString('en-GB'));
      list.append(element('li', className, time, element('b', '', show(source, 100)), show(value)));
    }
    while (list.childElementCount > MAX_LINES) list.firstElementChild!.remove();
    if (following) list.scrollTop = list.scrollHeight;
  });
  return (line) => {
    if (waiting.push({ ...line, at: Date.now() }) > MAX_LINES) waiting.shift();
    draw();
  };
}
