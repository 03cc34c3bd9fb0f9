import type { Router } from '@chanmesh/router';
import { EventEmitter, once } from 'node:events';

/** Subscribes, and notes what comes. */
export function inbox<T = unknown>(router: Router, id: string) {
  const values: T[] = [];
  const arrivals = new EventEmitter();
  const subscription = router.subscribe<T>(id, (value) => void arrivals.emit('arrival', values.push(value)));
  return {
    values,
    subscription,
    /** Resolves once this value has come. */
    async has(value: T) {
      while (!values.includes(value)) await once(arrivals, 'arrival');
    },
  };
}

/** Resolves when a new message has gone from one router to the other, behind any fault that was on its way. */
export async function probe(from: Router, to: Router, fromId = '/probe', toId = fromId) {
  const arrived = to.once(toId);
  await Promise.all([from.settled(), to.settled()]);
  from.publish(fromId, 'probe');
  await arrived;
}

export const upTo = (count: number) => [...Array(count).keys()];

/** What is amiss with a list that should hold the numbers below `count`, each once and in order. */
export function flawsIn(numbers: readonly number[], count: number) {
  const distinct = [...new Set(numbers)];
  const late = distinct.filter((number, index) => number < distinct[index - 1]!).length;
  return { lost: count - distinct.length, doubled: numbers.length - distinct.length, late };
}

export const FLAWLESS = { lost: 0, doubled: 0, late: 0 };
