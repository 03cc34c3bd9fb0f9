// What patterns, filters and translators do to a name, worked out on plain strings with none of the product's code.
import type { EndSpec, Renaming } from './topology.js';

const expressions = new Map<string, RegExp>();

export function matches(pattern: string, name: string): boolean {
  let expression = expressions.get(pattern);
  if (!expression) {
    const source = pattern.replace(/\/\*\*?/g, (wildcard) => (wildcard === '/*' ? '/[^/]+' : '(/[^/]+)*'));
    expressions.set(pattern, (expression = new RegExp(`^${source}$`)));
  }
  return expression.test(name);
}

export function rename(renaming: Renaming | undefined, way: 'in' | 'out', name: string): string | undefined {
  if (renaming === undefined) return name;
  if (renaming === 'swap') return name.replace(/^\/[ab]\//, (first) => (first === '/a/' ? '/b/' : '/a/'));
  if (renaming === 'fold') return name === '/a/y' ? '/a/x' : name;
  if (way === 'in') return renaming + name;
  return name.startsWith(`${renaming}/`) ? name.slice(renaming.length) : undefined;
}

/** The name that a sender has beyond a link, if it crosses. */
export function cross(from: EndSpec, to: EndSpec, name: string): string | undefined {
  if (from.blockOutward && matches(from.blockOutward, name)) return undefined;
  const onWire = rename(from.renaming, 'out', name);
  const arrived = onWire && rename(to.renaming, 'in', onWire);
  return arrived && to.blockInward && matches(to.blockInward, arrived) ? undefined : arrived;
}
