/** What stands for something that goes on, and so means nothing once it is copied. */
export type LiveKind = 'handle' | 'async iterable' | 'Observable' | 'promise' | 'iterator';

/** Told by its methods, so that it holds across realms and copies of a package. Every handle of ours is disposable. */
export function liveKindOf(value: object): LiveKind | undefined {
  const has = (key: PropertyKey): boolean => typeof Reflect.get(value, key) === 'function';
  if (has('close') && (has(Symbol.asyncDispose) || has(Symbol.dispose))) return 'handle';
  if (has(Symbol.asyncIterator)) return 'async iterable';
  if (has('subscribe') && has('pipe')) return 'Observable';
  if (has('then')) return 'promise';
  return has('next') && has(Symbol.iterator) ? 'iterator' : undefined;
}
