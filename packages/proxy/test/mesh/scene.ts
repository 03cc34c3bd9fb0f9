import { connectRemote, type ConnectRemoteOptions } from '@chanmesh/proxy';
import { type Fault, type Receiver, Router, type RouterOptions, type Sender } from '@chanmesh/router';
import { PipeEnd } from './pipe.js';

/** Values as they arrive, with a way to wait for some number of them. */
export class Inbox<T = unknown> {
  readonly values: T[] = [];
  private waiting: { count: number; resolve: () => void }[] = [];

  readonly add = (value: T) => {
    this.values.push(value);
    this.waiting = this.waiting.filter(({ count, resolve }) => this.values.length < count || resolve());
  };

  async until(count: number) {
    if (this.values.length < count)
      await new Promise<void>((resolve) => this.waiting.push({ count, resolve }));
    return this.values;
  }
}

let routers: Router[] = [];
let pipes: PipeEnd[] = [];
const faultsByRouter = new WeakMap<Router, Inbox<Fault['error']>>();

afterEach(async () => {
  for (const pipe of pipes) pipe.cut();
  await Promise.all(routers.map((router) => router.close()));
  routers = [];
  pipes = [];
});

export function router(name: string, options: RouterOptions = {}) {
  const made = new Router({ name, ...options });
  const faults = new Inbox<Fault['error']>();
  made.subscribe(made.sys.fault, (fault, id) => id.member === 'local' && faults.add(fault.error));
  faultsByRouter.set(made, faults);
  routers.push(made);
  return made;
}

export const many = (count: number) => Array.from({ length: count }, (_, index) => router(`r${index}`));

export const faultsOf = (of: Router) => faultsByRouter.get(of)!;

export const allFaults = () => routers.flatMap((each) => faultsOf(each).values);

export function pipe() {
  const made = new PipeEnd();
  pipes.push(made);
  return made;
}

/** Links two routers over real bytes. `wire` is a's end of the connection. */
export async function link(
  a: Router,
  b: Router,
  forA: ConnectRemoteOptions = {},
  forB: ConnectRemoteOptions = {},
) {
  const wire = pipe();
  const [proxyA, proxyB] = await Promise.all([
    connectRemote(a, wire, forA),
    connectRemote(b, wire.other, forB),
  ]);
  return { wire, proxyA, proxyB };
}

export async function linkAll(nodes: Router[], edges: (readonly [number, number])[]) {
  const links = [];
  for (const [from, to] of edges) links.push(await link(nodes[from]!, nodes[to]!));
  return links;
}

export const fullMesh = (size: number) =>
  range(size).flatMap((from) => range(from).map((to) => [to, from] as const));

export const settle = async () => {
  await Promise.all(routers.map((each) => each.settled()));
};

export function collect<T = unknown>(on: Router, id: string) {
  const inbox = new Inbox<T>();
  on.subscribe<T>(id, inbox.add);
  return inbox;
}

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

export const sum = (numbers: number[]) => numbers.reduce((total, each) => total + each, 0);

export async function sendAndClose<T>(tx: Sender<T>, values: Iterable<T>) {
  await tx.sendAll(values);
  await tx.close();
}

export async function readAll<T>(rx: Receiver<T>, each: (value: T) => unknown = () => undefined) {
  const values = [];
  for await (const value of rx) {
    values.push(value);
    await each(value);
  }
  return values;
}

export const names = (ids: { toString(): string }[]) => ids.map(String).sort();
