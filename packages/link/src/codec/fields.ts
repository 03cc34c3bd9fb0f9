export type Fields = Record<string, unknown>;

/** Far enough past any array's end that an engine keeps it, and from then on its neighbours, in a table. */
const FAR_INDEX = 2 ** 30;

/** Makes an own property, even one named `__proto__`. */
export function setField(target: object, key: string, value: unknown, enumerable = true): void {
  if (key !== '__proto__' && enumerable) (target as Fields)[key] = value;
  else Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

export function isDigit(code: number | undefined): boolean {
  return code! >= 0x30 && code! <= 0x39;
}

/** Call before an object gets its first key that starts with a digit. V8 would spend 12 KB on `{ 999: 0 }`. */
export function keepSparse(object: object): void {
  (object as Fields)[FAR_INDEX] = 0;
  delete (object as Fields)[FAR_INDEX];
}

/** An object of decoded entries. */
export function objectOf(entries: Iterable<readonly [string, unknown]>): Fields {
  const object: Fields = {};
  let sparse = false;
  for (const [key, value] of entries) {
    if (!sparse && (sparse = isDigit(key.charCodeAt(0)))) keepSparse(object);
    setField(object, key, value);
  }
  return object;
}
