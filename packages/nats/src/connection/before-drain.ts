import type { NatsConnection } from '@nats-io/nats-core';

type Task = () => Promise<void>;

const tasksOf = new WeakMap<NatsConnection, Set<Task>>();

/**
 * Has the connection's `drain` wait for `task` first, until the result is called. The client gives no notice of a drain
 * while messages can still be sent, so the method is wrapped, once for all bridges. With no task it does as before.
 */
export function beforeDrain(connection: NatsConnection, task: Task): () => void {
  const tasks = tasksOf.get(connection) ?? wrapDrain(connection);
  tasks.add(task);
  return () => void tasks.delete(task);
}

function wrapDrain(connection: NatsConnection): Set<Task> {
  const tasks = new Set<Task>();
  tasksOf.set(connection, tasks);
  if (typeof connection.drain !== 'function') return tasks;
  const drain = connection.drain.bind(connection);
  let draining: Promise<void> | undefined;
  const afterTasks = async (): Promise<void> => {
    await Promise.all([...tasks].map((task) => task()));
    await drain();
  };
  const value = (): Promise<void> =>
    draining ??
    (tasks.size === 0 ? drain() : (draining = afterTasks().finally(() => (draining = undefined))));
  Reflect.defineProperty(connection, 'drain', { value, configurable: true, writable: true });
  return tasks;
}
