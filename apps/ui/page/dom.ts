export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  return document.getElementById(id) as E;
}

/** Strings become text nodes, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export function button(label: string, onClick: () => void): HTMLButtonElement {
  return Object.assign(element('button', '', label), { type: 'button', onclick: onClick });
}

/** Leaves equal text alone, so that a selection in it lasts and a screen reader does not repeat it. */
export function setText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

export function onSubmit(formId: string, handler: () => void): void {
  byId(formId).onsubmit = (event) => {
    event.preventDefault();
    handler();
  };
}

/** Gives `parent` these children. Those that it keeps in the same order are not touched, nor is the one with the focus. */
export function setChildren(parent: HTMLElement, children: readonly HTMLElement[]): void {
  const wanted = new Set<Element>(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    const staysPut = child === next || child.contains(document.activeElement);
    if (staysPut) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Returns a function that has `draw` called soon, once for any number of calls. */
export function throttled(draw: () => void, delay = 100): () => void {
  let due = false;
  return () => {
    if (due) return;
    due = true;
    setTimeout(() => {
      due = false;
      draw();
    }, delay);
  };
}
