export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** Strings become text nodes, so nothing that a user writes is read as markup. */
export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export function button(className: string, text: string, onclick: () => void, label = text): HTMLElement {
  return Object.assign(element('button', className, text), { onclick, title: label, ariaLabel: label });
}

/** Leaves an unchanged list alone, so that a redraw does not take away the focus or a click. */
export function fill(id: string, items: readonly HTMLElement[]): void {
  const list = byId(id);
  const same =
    list.children.length === items.length && items.every((item, at) => item.isEqualNode(list.children[at]!));
  if (!same) list.replaceChildren(...items);
}
