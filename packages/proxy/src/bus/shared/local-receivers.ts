import { type Feeder, isSystemId, type Leaving, type ReceiverPort } from '@chanmesh/router/extension';
import { Depth } from '../../wire/ops.js';
import type { Tables } from './role.js';
import type { Interest } from './routes.js';

/** Keeps the routes and the demand in step with this router's own receivers and servers. */
export class LocalReceivers {
  /** Each with those who wait for it to have drained. */
  private readonly filed = new Map<ReceiverPort, Interest & { readonly waiters: (() => void)[] }>();

  constructor(private readonly tables: Pick<Tables, 'runtime' | 'routes' | 'demand' | 'barriers'>) {}

  add(receiver: ReceiverPort): void {
    if (!isShared(receiver)) return;
    if (!receiver.duplex) {
      const interest = { receiver, waiters: [] };
      this.filed.set(receiver, interest);
      this.tables.routes.file(receiver.id, interest, true);
    }
    this.count(receiver, true);
  }

  /** Unless it leaves by `close`, it stays until what was published before has come. */
  delete(receiver: ReceiverPort, how: Leaving): void {
    const { routes, barriers } = this.tables;
    const interest = this.filed.get(receiver);
    if (receiver.duplex && isShared(receiver)) this.count(receiver, false);
    if (!interest) return;
    const remove = (): void => {
      if (!this.filed.delete(receiver)) return;
      routes.file(receiver.id, interest, false);
      this.count(receiver, false);
      for (const then of interest.waiters) then();
      receiver.removeFeeder(feeder);
    };
    const feeder = { id: receiver.id, receiverLeft: (_, now) => now === 'close' && remove() } as Feeder;
    if (how === 'close') return remove();
    receiver.addFeeder(feeder);
    barriers.gather(how === 'drain' ? Depth.patient : Depth.brief, remove);
  }

  /** Calls `then` once a receiver that drains has been given all that it will be. */
  afterDrain(receiver: ReceiverPort, then: () => void): void {
    if (!this.filed.get(receiver)?.waiters.push(then)) then();
  }

  private count({ id, duplex }: ReceiverPort, on: boolean): void {
    const { runtime, demand } = this.tables;
    runtime.turns.change(() => demand.count(id, 'receivers', on, duplex), true);
  }
}

/** Whether other routers may reach it. */
export function isShared({ id }: ReceiverPort): boolean {
  return !isSystemId(id) && id.scope !== 'local';
}
