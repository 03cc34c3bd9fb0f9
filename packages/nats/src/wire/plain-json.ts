// A short cut for the common case of the json codec. It gives the same bytes, without copying the value first
// and without the new ArrayBuffer that TextEncoder makes for each message.

/** Beyond this many values, or this depth, the codec itself is used. It also deals with cycles. */
const MAX_VALUES = 1024;
const MAX_DEPTH = 16;

const pool = (globalThis as { Buffer?: { from(text: string): Uint8Array } }).Buffer;

/** `undefined` unless `value` is small, plain data. */
export function encodePlainJson(value: unknown): Uint8Array | undefined {
  return pool && budgetAfter(value, MAX_VALUES, 0) >= 0 ? pool.from(JSON.stringify(value)) : undefined;
}

/** Negative if the value is not plain or the budget has run out. */
function budgetAfter(value: unknown, budget: number, depth: number): number {
  if (typeof value === 'number') return Number.isFinite(value) ? budget - 1 : -1;
  if (typeof value === 'string') return budget - 1 - (value.length >> 10);
  if (typeof value === 'boolean' || value === null) return budget - 1;
  if (typeof value !== 'object' || depth === MAX_DEPTH || 'toJSON' in value) return -1;
  let left = budget - 1;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length && left >= 0; index++)
      left = budgetAfter(value[index], left, depth + 1);
  } else if (Object.getPrototypeOf(value) === Object.prototype) {
    for (const key in value) {
      left = budgetAfter((value as Record<string, unknown>)[key], left, depth + 1);
      if (left < 0) break;
    }
    // An object with no fields may be an iterable, which the codec refuses.
    if (left === budget - 1 && Reflect.ownKeys(value).length > 0) return -1;
  } else {
    return -1;
  }
  return left;
}
