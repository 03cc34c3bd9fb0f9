const PAGE = 10;
const STEPS = new Map([
  ['ArrowDown', 1],
  ['ArrowUp', -1],
  ['PageDown', PAGE],
  ['PageUp', -PAGE],
  ['End', Infinity],
  ['Home', -Infinity],
]);

/**
 * Makes the buttons in `list` one stop of the Tab key, with the arrow keys to move between them.
 * Returns a function to call when they have changed. `entry` is the one that Tab finds first.
 */
export function walkByArrowKeys(list: HTMLElement, entry: 'first' | 'last'): () => void {
  const buttons = (): HTMLButtonElement[] => [...list.querySelectorAll('button')];
  const markStop = (): void => {
    const all = buttons();
    const stop = all.find((one) => one === document.activeElement) ?? all.at(entry === 'first' ? 0 : -1);
    for (const one of all) one.tabIndex = one === stop ? 0 : -1;
  };
  list.addEventListener('focusin', markStop);
  list.addEventListener('keydown', (event) => {
    const step = STEPS.get(event.key);
    if (step === undefined) return;
    event.preventDefault();
    const all = buttons();
    const target = all.findIndex((one) => one === document.activeElement) + step;
    all[Math.max(0, Math.min(all.length - 1, target))]?.focus();
  });
  return markStop;
}
