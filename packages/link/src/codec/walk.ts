import { ChanmeshError } from '@chanmesh/router/base';
import { MAX_NESTING, type PayloadLimits, tooDeep, tooLarge, unencodable } from './limits.js';

export type Fields = Record<string, unknown>;

/** The built-in kind of an object, such as `'Map'`, whichever realm made it. */
export function kindOf(value: object): string {
  return value instanceof Error ? 'Error' : Object.prototype.toString.call(value).slice(8, -1);
}

/** Makes an own property, even one named `__proto__`. */
export function setField(target: object, key: string, value: unknown, enumerable = true): void {
  if (key !== '__proto__' && enumerable) (target as Fields)[key] = value;
  else Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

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

  abstract copy(value: unknown): unknown;

  protected count(bytes: number): void {
    if ((this.size += bytes) > this.limits.messageSize) throw tooLarge(this.limits.messageSize);
  }

  protected refuse(what: string, advice = 'Send plain data instead'): never {
    const place = ['value', ...this.path.slice(0, this.ancestors.length)].join('.');
    throw unencodable(`${place} is ${what}. ${advice}`);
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

  protected copyFields(object: object, put: (key: string, copy: unknown) => void): void {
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
  protected copyError(error: object, put: (key: string, copy: unknown) => void): void {
    const level = this.enter(error);
    const standard = ['name', 'message', 'code', 'cause', 'errors'].filter((key) => key in error);
    for (const key of new Set([...standard, ...Object.keys(error)])) {
      if (key === 'stack') continue;
      this.path[level] = key;
      try {
        put(key, this.copy((error as Fields)[key]));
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
