import { type Fault, type Kind, type Receiver, type Router } from '@chanmesh/router';

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

/** Lets every promise job run. A lone router uses no timer to deliver, so what has not happened by then waits. */
export const turn = () => new Promise((resolve) => setImmediate(resolve));

export const coded = (code: string, text = '') =>
  expect.objectContaining({ name: 'ChanmeshError', code, message: expect.stringContaining(text) });

export async function stateOf(promise: Promise<unknown>) {
  const settled = promise.then(
    () => 'resolved',
    () => 'rejected',
  );
  return Promise.race([settled, turn().then(() => 'pending')]);
}

export function faultsOf<K extends Kind>(router: Router<K>) {
  const faults: Fault['error'][] = [];
  router.subscribe(router.sys.fault, (fault) => faults.push(fault.error));
  return faults;
}

export async function readAll<T>(rx: Receiver<T>) {
  const values: T[] = [];
  for await (const value of rx) values.push(value);
  return values;
}

export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

/** Collects what is written to standard error, until `jest.restoreAllMocks`. */
export function printed() {
  const lines: string[] = [];
  jest.spyOn(console, 'error').mockImplementation((line: string) => lines.push(line));
  return lines;
}
