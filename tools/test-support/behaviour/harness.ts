import * as current from '@chanmesh/router';
import type { IdKind, Kind, PathKind, Receiver, Router, RouterOptions, Sender } from '@chanmesh/router';

/** One copy of `@chanmesh/router`: today's, or a release's. */
export type RouterPackage = typeof current;

const packages = new WeakMap<object, RouterPackage>();

/** A router takes ids and policies only from the copy that made it. */
export const packageOf = (router: object) => packages.get(router)!;

/** Something to undo after a test, such as a listener. */
export type Cleanup = () => unknown;

/** One way to get from a sending router to a receiving one. */
export interface Route {
  readonly name: string;
  /** Links `from` to `to`, making any router between them with `another`. Absent if the two are one router. */
  readonly link?: (from: Router, to: Router, another: () => Router) => Promise<Cleanup | void>;
  /** The copies that make its routers, if not today's. */
  readonly packages?: Record<'from' | 'between' | 'to', RouterPackage>;
}

export interface Pair<K extends Kind = PathKind> {
  /** The sending router. */
  readonly a: Router<K>;
  /** The receiving router, which may be the same one. */
  readonly b: Router<K>;
  /** How each sees the other. */
  readonly member: 'local' | 'remote';
  /** Waits until all that has been done at either end has taken effect at the other. */
  readonly settle: () => Promise<void>;
  /** Sends each sender's next numbers until nothing more is accepted, and returns how many were, in all. */
  readonly fill: (...senders: Sender<number>[]) => Promise<number>;
  /** Takes the faults raised so far. Any that a test leaves fail it. */
  readonly takeFaults: () => Error[];
}

export type Open = <K extends Kind = PathKind>(
  optionsFor?: (copy: RouterPackage) => RouterOptions<K>,
) => Promise<Pair<K>>;

/** More than any route holds for a receiver that does not read. */
const UNBOUNDED = 5000;

/** Call it inside `describe`. What a test opens is closed after that test. */
export function harness(route: Route): Open {
  const cleanups: Cleanup[] = [];
  const faults: Error[] = [];

  afterEach(async () => {
    const unexpected = faults.splice(0);
    for (const cleanup of cleanups.splice(0)) await cleanup();
    faults.length = 0;
    expect(unexpected).toEqual([]);
  });

  return async <K extends Kind>(optionsFor?: (copy: RouterPackage) => RouterOptions<K>) => {
    const create = (place: 'from' | 'between' | 'to') => {
      const copy = route.packages?.[place] ?? current;
      const options = optionsFor?.(copy) ?? {};
      const router = new copy.Router({ ...options, ids: options.ids as IdKind<PathKind> | undefined });
      packages.set(router, copy);
      // Each fault is counted where it is raised, though links may share it.
      router.subscribe(router.sys.fault, (fault, id) => id.member === 'local' && faults.push(fault.error));
      cleanups.push(() => router.close());
      return router;
    };
    const a = create('from');
    const b = route.link ? create('to') : a;
    const cleanup = await route.link?.(a, b, () => create('between'));
    if (cleanup) cleanups.push(cleanup);

    const settle = async () => {
      for (const router of [b, a, b]) {
        await new Promise((resolve) => setImmediate(resolve));
        await router.settled();
      }
    };
    const counts = new Map<Sender<number>, number>();
    const fill = async (...senders: Sender<number>[]) => {
      let total = 0;
      for (let before = -1; total > before;) {
        before = total;
        await settle();
        for (const tx of senders) {
          let next = counts.get(tx) ?? 0;
          while (total < UNBOUNDED && tx.trySend(next)) [next, total] = [next + 1, total + 1];
          counts.set(tx, next);
        }
      }
      expect(total).toBeLessThan(UNBOUNDED);
      return total;
    };
    const member = route.link ? 'remote' : 'local';
    return { a, b, member, settle, fill, takeFaults: () => faults.splice(0) } as unknown as Pair<K>;
  };
}

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

export const ascending = (values: number[]) => [...values].sort((x, y) => x - y);

export const coded = (code: string) => expect.objectContaining({ code });

export async function readAll<T>(values: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const value of values) all.push(value);
  return all;
}

export async function read<T>(rx: Receiver<T>, count: number) {
  const values: T[] = [];
  while (values.length < count) values.push(await rx.recv());
  return values;
}

export async function sendAndClose<T>(tx: Sender<T>, values: T[]) {
  await tx.sendAll(values);
  await tx.close();
}

/** Lets a test see that a promise has not settled yet. */
export function watch(promise: Promise<unknown>) {
  const watched = { settled: false };
  const note = () => (watched.settled = true);
  promise.then(note, note);
  return watched;
}

export function gate() {
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  return { release, released };
}
