// The fields of a thrown error that may travel. An error often holds a request, a socket or a client, which must not.
import { liveKindOf, shownBy } from '@chanmesh/router/base';

/** How much one field may hold. */
export interface FieldLimits {
  /** Whether to take what only some codecs carry: bigints, NaN, bytes, maps and sets. */
  readonly beyondJson: boolean;
  readonly depth: number;
  /** Values, and characters in sixteens. */
  readonly size: number;
}

/** These have places of their own in a `WireError`, or stay behind. */
const RESERVED = ['name', 'message', 'code', 'cause', 'stack', 'remote'];

/** Copies of the error's own fields that are plain data through and through; `undefined` if there are none. */
export function plainFieldsOf(error: object, limits: FieldLimits): Record<string, unknown> | undefined {
  const shown = shownBy(error);
  const entries: [string, unknown][] = [];
  // An AggregateError keeps `errors` out of sight.
  const hidden = shown === error && Object.hasOwn(error, 'errors') ? ['errors'] : [];
  for (const key of new Set([...Object.keys(shown), ...hidden])) {
    if (RESERVED.includes(key)) continue;
    try {
      entries.push([key, new PlainCopy(limits).of(Reflect.get(shown, key), 0)]);
    } catch {
      // It is not plain, or a getter threw.
    }
  }
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** A peer's fields never replace what an error has already, such as its `stack` or its `toString`. */
export function addFields(error: Error, fields: unknown): void {
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields) || ArrayBuffer.isView(fields))
    return;
  for (const [key, value] of Object.entries(fields)) {
    if (!(key in error) && !RESERVED.includes(key)) Reflect.set(error, key, value);
  }
}

class PlainCopy {
  private size = 0;

  constructor(private readonly limits: FieldLimits) {}

  /** Throws unless the value is plain and within the limits. */
  of(value: unknown, depth: number): unknown {
    this.size += typeof value === 'string' ? 1 + value.length / 16 : 1;
    this.require(this.size <= this.limits.size && depth <= this.limits.depth);
    if (typeof value === 'object' && value !== null) return this.ofObject(value, depth + 1);
    this.require(typeof value !== 'function' && typeof value !== 'symbol');
    if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)))
      this.require(this.limits.beyondJson);
    return value;
  }

  private ofObject(value: object, depth: number): unknown {
    const tag = Object.prototype.toString.call(value).slice(8, -1);
    const copy = (item: unknown): unknown => this.of(item, depth);
    if (tag === 'Date' || tag === 'ArrayBuffer' || ArrayBuffer.isView(value)) {
      this.require(this.limits.beyondJson || (tag === 'Date' && !Number.isNaN(Number(value))));
      return value;
    }
    if (tag === 'Error') {
      const { name, message, code } = value as Error & { code?: unknown };
      return copy(code === undefined ? { name, message } : { name, message, code });
    }
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON === 'function') return copy(toJSON.call(value));
    if (Array.isArray(value)) return Array.from(value, copy);
    if (tag === 'Map' || tag === 'Set') {
      this.require(this.limits.beyondJson);
      const items = Array.from(value as Iterable<unknown>, copy);
      return tag === 'Map' ? new Map(items as [unknown, unknown][]) : new Set(items);
    }
    const prototype: unknown = Object.getPrototypeOf(value);
    const literal = prototype === null || Object.hasOwn(prototype as object, 'isPrototypeOf');
    this.require(literal && tag === 'Object' && !(Symbol.iterator in value) && !liveKindOf(value));
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, copy(field)]));
  }

  private require(condition: boolean): void {
    if (!condition) throw new TypeError('not plain data');
  }
}
