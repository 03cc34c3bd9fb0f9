import { findRings } from '../src/rings.js';

/**
 * Records which classes call each other's methods. The rule for imports cannot see a ring that is closed by a callback
 * or an interface, and this can. A call counts for the innermost method on the stack; constructors and getters do not.
 */
export class Tracer {
  /** For each class that has run, those that it has called. Absent while nothing is recorded. */
  #calls;
  #stack = [];

  /** Wraps the methods of a class, for good. The name must be its own, and have no slash. */
  watch({ prototype }, name) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype)))
      if (key !== 'constructor' && typeof value === 'function') prototype[key] = this.#wrap(value, name);
  }

  /** Gives the classes that run until `work` is done, and the rings (strongly connected sets) among them. */
  async record(work) {
    const calls = (this.#calls = new Map());
    try {
      await work();
    } finally {
      this.#calls = undefined;
    }
    return { classes: [...calls.keys()], rings: findRings(calls).map(({ entries }) => entries) };
  }

  /** Leaves what `look` calls out of the record. */
  unrecorded(look) {
    const calls = this.#calls;
    this.#calls = undefined;
    try {
      return look();
    } finally {
      this.#calls = calls;
    }
  }

  #wrap(method, name) {
    const run = (self, args) => this.#call(name, () => method.apply(self, args));
    return function (...args) {
      return run(this, args);
    };
  }

  #call(name, method) {
    const calls = this.#calls;
    if (!calls) return method();
    const caller = this.#stack.at(-1);
    if (!calls.has(name)) calls.set(name, new Set());
    if (caller !== undefined && caller !== name) calls.get(caller).add(name);
    this.#stack.push(name);
    try {
      return method();
    } finally {
      this.#stack.pop();
    }
  }
}
