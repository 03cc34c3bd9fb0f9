import { ChanmeshError, shownBy } from '@chanmesh/router/base';
import type { Fields } from './fields.js';
import { formOf, refusalOfLive } from './form.js';
import { MAX_NESTING, type PayloadLimits, tooDeep, tooLarge, unencodable } from './limits.js';

export type Put = (key: string, copy: unknown) => void;

/** Copies a value into a form that a serializer cannot get wrong, refusing cycles and keeping to the limits. */
export abstract class Walk {
  private readonly limits: PayloadLimits;
  private readonly ancestors: object[] = [];
  private readonly path: (string | number)[] = [];
  /** A lower bound, which stops a value that repeats its parts from being copied without end. */
  private size = 0;

  constructor(limits: PayloadLimits) {
    this.limits = limits;
  }

  /** `convertible` is false for what a `toJSON` returned. */
  copy(value: unknown, convertible = true): unknown {
    if (typeof value === 'function' || typeof value === 'symbol') return this.refuse(`a ${typeof value}`);
    if (typeof value !== 'object' || value === null) return this.copyPrimitive(value);
    const form = formOf(value, convertible);
    if (form === 'fields') return this.copyRecord(value, false);
    if (form === 'toJSON') return this.copy((value as { toJSON(): unknown }).toJSON(), false);
    if ('what' in form) return this.refuse(form.what, form.advice);
    if (form.builtIn === 'Array') return this.copyItems(value, value as unknown[]);
    return form.builtIn === 'Error'
      ? this.copyRecord(value, true)
      : this.copyBuiltIn(value, form.builtIn, convertible);
  }

  protected abstract copyPrimitive(value: unknown): unknown;
  /** By `copyFields` or `copyError`. */
  protected abstract copyRecord(value: object, isError: boolean): unknown;
  protected abstract copyBuiltIn(value: object, name: string, convertible: boolean): unknown;

  protected count(bytes: number): void {
    if ((this.size += bytes) > this.limits.messageSize) throw tooLarge(this.limits.messageSize);
  }

  protected refuse(what: string, advice = 'Send plain data instead'): never {
    const { ancestors, path } = this;
    // A handle may be an object literal, and then it is one of its methods that was met.
    const holder = ancestors.length > 0 ? refusalOfLive(ancestors.at(-1)!) : undefined;
    const place = ['value', ...path.slice(0, ancestors.length - (holder ? 1 : 0))].join('.');
    throw unencodable(`${place} is ${holder?.what ?? what}. ${holder?.advice ?? advice}`);
  }

  /** Copies `items`, the contents of `container`. */
  protected copyItems(container: object, items: readonly unknown[]): unknown[] {
    const level = this.enter(container);
    this.count(items.length);
    const copies: unknown[] = [];
    for (let index = 0; index < items.length; index++) {
      this.path[level] = index;
      copies.push(this.copy(items[index]));
    }
    this.ancestors.pop();
    return copies;
  }

  protected copyFields(object: object, put: Put): void {
    const level = this.enter(object);
    for (const key of Object.keys(object)) {
      this.path[level] = key;
      const copy = this.copy((object as Fields)[key]);
      if (copy !== undefined) this.count(key.length + 1);
      put(key, copy);
    }
    this.ancestors.pop();
  }

  /** Leaves out the fields that cannot travel, such as a socket, so that they do not hide the error itself. */
  protected copyError(error: object, put: Put): void {
    const level = this.enter(error);
    const standard = ['name', 'message', 'code', 'cause', 'errors'].filter((key) => key in error);
    const shown = shownBy(error);
    for (const key of new Set([...standard, ...Object.keys(shown)])) {
      if (key === 'stack') continue;
      this.path[level] = key;
      try {
        put(key, this.copy(((standard.includes(key) ? error : shown) as Fields)[key]));
      } catch (thrown) {
        if (thrown instanceof ChanmeshError && thrown.code !== 'ERR_ENCODE') throw thrown;
        this.ancestors.length = level + 1;
      }
      this.count(key.length + 1);
    }
    this.ancestors.pop();
  }

  private enter(container: object): number {
    if (this.ancestors.includes(container)) this.refuse('part of a cycle', 'Break the cycle');
    const nesting = Math.min(this.limits.nesting, MAX_NESTING);
    if (this.ancestors.length >= nesting) throw tooDeep(nesting);
    return this.ancestors.push(container) - 1;
  }
}
