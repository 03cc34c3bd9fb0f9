import type { Sender } from '@chanmesh/router';
import { liveKindOf } from '@chanmesh/router/base';
import { isError } from '../wire/wire-error.js';
import { writerOf } from './channel-writer.js';

/** Returns what is to stand in the place of `found`, or `undefined` to leave it. */
export type Swap = (found: object | string) => unknown;

/** No codec carries a deeper value. */
const MAX_DEPTH = 512;
/** Small values, which are most, are walked without a table of what has been seen. */
const UNTRACKED_CONTAINERS = 200;

export function channelKind(value: object | string): 'iterable' | 'sendEnd' | undefined {
  if (typeof value === 'string') return undefined;
  const candidate = value as Partial<AsyncIterable<unknown> & Sender>;
  if (typeof candidate[Symbol.asyncIterator] === 'function') return 'iterable';
  if (typeof candidate.send !== 'function') return undefined;
  return writerOf(value) || typeof candidate.waitForPeers === 'function' ? 'sendEnd' : undefined;
}

/**
 * Offers `swap` each object and string in `value`. Only the containers around a replacement are copied, so the
 * rest keeps its identity. With `instances` it also looks into instances of classes and heeds `toJSON`, as a codec does.
 */
export function substitute(value: unknown, instances: boolean, swap: Swap): unknown {
  return new Substitution(instances, swap).visit(value, 0);
}

/** If it throws, the codec will meet that too, and report it. */
function converted(value: object, toJSON: () => unknown): unknown {
  try {
    return value instanceof Date ? undefined : toJSON.call(value);
  } catch {
    return undefined;
  }
}

/** The same for a proxy of a `Map` or a `Set`, which cannot be read. */
function itemsOf(collection: Iterable<unknown>): unknown[] {
  try {
    return [...collection];
  } catch {
    return [];
  }
}

class Substitution {
  private containers = 0;
  private seen: Map<object, unknown> | undefined = undefined;

  constructor(
    private readonly instances: boolean,
    private readonly swap: Swap,
  ) {}

  visit(value: unknown, depth: number): unknown {
    if (typeof value !== 'string' && (typeof value !== 'object' || value === null)) return value;
    const replacement = this.swap(value);
    if (replacement !== undefined) return replacement;
    if (typeof value === 'string' || depth >= MAX_DEPTH) return value;
    if (++this.containers <= UNTRACKED_CONTAINERS) return this.container(value, depth + 1);

    const seen = (this.seen ??= new Map());
    if (seen.has(value)) return seen.get(value);
    seen.set(value, value);
    const result = this.container(value, depth + 1);
    if (result !== value) seen.set(value, result);
    return result;
  }

  private container(value: object, depth: number): unknown {
    const { toJSON } = value as { toJSON?: unknown };
    if (!this.instances || typeof toJSON !== 'function' || ArrayBuffer.isView(value) || isError(value))
      return this.contents(value, depth);
    // A channel that `toJSON` leaves out must stay closed, and a copy must not bring back the fields that it hides.
    const shown: unknown = converted(value, toJSON as () => unknown);
    if (typeof shown !== 'object' || shown === null) return value;
    const result = this.swap(shown) ?? this.contents(shown, depth);
    return result === shown ? value : result;
  }

  private contents(value: object, depth: number): object {
    if (Array.isArray(value)) return this.items(value, depth);
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === Object.prototype || prototype === null) return this.fields(value, depth);
    const tag = Object.prototype.toString.call(value);
    if (tag === '[object Map]' || tag === '[object Set]') {
      const before = itemsOf(value as Iterable<unknown>);
      const after = this.items(before, depth);
      if (after === before) return value;
      return tag === '[object Map]' ? new Map(after as [unknown, unknown][]) : new Set(after);
    }
    const walked = tag === '[object Object]' && (this.instances || Object.getPrototypeOf(prototype) === null);
    // A handle may hold sockets, which are async iterables. The codec refuses it whole.
    return walked && !liveKindOf(value) ? this.fields(value, depth) : value;
  }

  private items(items: unknown[], depth: number): unknown[] {
    let copy = items;
    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      const result = this.visit(item, depth);
      if (Object.is(result, item)) continue;
      if (copy === items) copy = [...items];
      copy[index] = result;
    }
    return copy;
  }

  private fields(fields: object, depth: number): object {
    let copy = fields;
    for (const key of Object.keys(fields)) {
      const field = (fields as Record<string, unknown>)[key];
      const result = this.visit(field, depth);
      if (Object.is(result, field)) continue;
      // The copy owns every key, so assigning to `__proto__` sets a field and not the prototype.
      if (copy === fields) copy = { ...fields };
      (copy as Record<string, unknown>)[key] = result;
    }
    return copy;
  }
}
