const MAX_DEPTH = 32;

/** Copies JSON data with its keys sorted, so that equal values have equal JSON. Refuses what JSON would alter. */
export function frozenCopy<Value>(value: Value, maxJsonLength: number): Value {
  const tooLarge = `its JSON is over the limit of ${maxJsonLength} characters`;
  let items = 0;
  const copy = (item: unknown, depth: number): unknown => {
    if (++items > maxJsonLength) throw new RangeError(tooLarge);
    if (item === null || typeof item === 'string' || typeof item === 'boolean') return item;
    if (Number.isFinite(item)) return item === 0 ? 0 : item;
    if (depth === MAX_DEPTH) throw new RangeError(`it is nested more than ${MAX_DEPTH} deep`);
    if (Array.isArray(item)) return Object.freeze(Array.from(item, (child) => copy(child, depth + 1)));
    if (!isPlainObject(item)) {
      throw new TypeError(
        "the kind's parse must return plain JSON data, without undefined, NaN or instances",
      );
    }
    const keys = Object.keys(item).filter((key) => item[key] !== undefined);
    return Object.freeze(Object.fromEntries(keys.sort().map((key) => [key, copy(item[key], depth + 1)])));
  };
  const result = copy(value, 0);
  if (JSON.stringify(result).length > maxJsonLength) throw new RangeError(tooLarge);
  return result as Value;
}

/** True also for a plain object from another realm. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
