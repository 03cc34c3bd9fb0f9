import { coded } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, type Lag } from '@chanmesh/router/base';
import type { BusOutlet, Group, Nowhere, RouterPort } from '@chanmesh/router/extension';
import { Tally } from '../../policy/tally.js';
import type { Batch, Format } from '../../wire/batch.js';
import { BatchBuilder } from '../../wire/batch-builder.js';
import type { Due } from '../../changes/agenda.js';
import type { Forwarder } from './forwarder.js';
import type { OwnBatches } from './own-batches.js';
import type { Pressure } from './pressure.js';
import { Account, PublishBatch, type Source } from './publish-batch.js';
import type { Destination, Route } from './route.js';
import type { OwnRoute, Routes } from './routes.js';

/** What `publish` does with one id. */
export interface Way {
  readonly route: OwnRoute;
  /** How many messages had been put in batches when it was made. */
  readonly since: number;
}

/** Messages that share their type and the formats that they need. */
interface OpenBatch {
  readonly formats: Formats;
  readonly type: string | undefined;
  readonly builder: BatchBuilder;
  routes: Route[] | undefined;
}

interface Formats {
  readonly key: string;
  readonly list: readonly Format[];
}

/** Takes what is published here: it encodes each value as it is accepted, and makes batches of them. */
export class Publisher implements BusOutlet<Way>, Source {
  readonly account = new Account();
  /** The ids that this router has ever published on. */
  readonly ids = new Tally();
  private open: OpenBatch | undefined;
  private numbered = 0;
  private readonly formatsOf = new WeakMap<Group<Destination>, Formats>();
  private lastLinks: Group<Destination> | undefined;
  private onFirstBatch: (() => void) | undefined;

  constructor(
    private readonly port: Pick<RouterPort, 'fault'>,
    private readonly sealing: Due<Publisher>,
    private readonly routes: Pick<Routes, 'outgoing'>,
    private readonly batches: OwnBatches,
    private readonly forwarder: Forwarder,
    private readonly pressure: Pressure,
  ) {}

  /** Whether it has made any batch. */
  get used(): boolean {
    return this.numbered > 0;
  }

  /** Calls `then` before its first batch goes, or now if that has. */
  whenUsed(then: () => void): void {
    if (this.used) then();
    else this.onFirstBatch = then;
  }

  routeOf(id: Id): Way | Nowhere {
    const route = this.routes.outgoing(id);
    this.ids.add(id, 0);
    if (route.links.members.length > 0) return { route, since: this.numbered };
    return route.stopped ? 'blocked' : 'unwanted';
  }

  /** A value that a link cannot carry throws if the id is known to cross it. If not, it crosses as a hole, and becomes a fault once somebody misses it. */
  publish({ route, since }: Way, value: unknown, heardHere: boolean): boolean {
    if (this.account.count > 0 || this.pressure.watches.size > 0)
      this.pressure.admit(route, this.account, heardHere);
    const open =
      route.links === this.lastLinks && route.id.type === this.open!.type ? this.open! : this.openFor(route);
    const { builder } = open;
    try {
      builder.add(value);
    } catch (error) {
      // Until an id has been in use for a moment, a program cannot be expected to know that it has remote receivers.
      if (route.named ? since < this.numbered : route.taken && since < this.batches.arrived) throw error;
      this.addUnencodable(route, value, open.formats);
      return true;
    }
    if (open.routes) open.routes.push(route);
    else {
      open.routes = [route];
      this.sealing.add(this);
    }
    const taken = !this.batches.isBehind(route.id.toString(), builder.count, builder.size);
    // A getter may have published on another route while this value was being read.
    if (builder.full || open !== this.open) this.seal(open);
    return taken;
  }

  lagOf(id: Id): Lag {
    this.flush();
    return this.batches.lagOf(id.toString());
  }

  /** If a receiver has yet to take a message on `id`, returns `true` and calls `then` once none has. */
  afterTaken(id: Id, then: () => void): boolean {
    this.flush();
    return this.batches.afterTaken(id.toString(), then);
  }

  flush(): void {
    if (this.open) this.seal(this.open);
  }

  private openFor({ links, id }: Route): OpenBatch {
    let formats = this.formatsOf.get(links);
    if (!formats) this.formatsOf.set(links, (formats = formatsFor(links)));
    if (formats.key !== this.open?.formats.key || id.type !== this.open.type) {
      this.flush();
      this.open = { formats, type: id.type, builder: new BatchBuilder(formats.list), routes: undefined };
    }
    this.lastLinks = links;
    return this.open;
  }

  private addUnencodable(route: OwnRoute, value: unknown, formats: Formats): void {
    let cause: ChanmeshError | undefined;
    const builder = new BatchBuilder([], formats.list, (error) => (cause = error));
    builder.add(value);
    const id = route.id.toString();
    const { code, message } =
      cause ?? coded('it is too large for one of them', 'ERR_TOO_LARGE', 'The links differ');
    const refusal = new ChanmeshError(code, `A message on ${id} cannot cross a link: ${message}`, {
      cause,
      id,
    });
    this.flush();
    this.send([route], builder.take(), route.named ? undefined : refusal);
    if (route.named) this.port.fault(refusal);
  }

  private seal(open: OpenBatch): void {
    const { routes } = open;
    if (!routes) return;
    open.routes = undefined;
    this.send(routes, open.builder.take(), undefined);
  }

  private send(routes: readonly Route[], messages: Batch, refusal: ChanmeshError | undefined): void {
    if (this.numbered === 0) this.onFirstBatch?.();
    const numbers = routes.map(() => ++this.numbered);
    const receipt = this.batches.add(routes, messages.size, refusal);
    this.forwarder.send(
      new PublishBatch({ source: this, path: [], routes, numbering: { numbers }, messages, receipt }),
    );
    receipt.release('open');
    messages.release();
    this.batches.onSent();
  }
}

function formatsFor({ members }: Group<Destination>): Formats {
  const formats = members.map(({ format }) => format!);
  const byKey = new Map(
    formats.map((format) => [`${format.codec?.name} ${format.messageSize} ${format.nesting}`, format]),
  );
  return { key: [...byKey.keys()].sort().join(), list: [...byKey.values()] };
}
