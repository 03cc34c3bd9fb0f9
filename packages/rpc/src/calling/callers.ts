import type { Id, Kind, Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { type CallerPort, type Line, portOf, type RouterPort, toId } from '@chanmesh/router/extension';
import { CallerSession } from './caller-session.js';
import { Deadlines } from './deadlines.js';

/** The duplex sender that the calls on one id share. */
export class Caller {
  /** Calls that are unanswered or still have channels. */
  private live = 0;
  private usedLately = true;

  /** One that is not `shared` closes as soon as it is idle. */
  constructor(
    readonly port: CallerPort,
    private readonly shared = true,
  ) {}

  retain(): void {
    this.live++;
  }

  release(): void {
    this.live--;
    this.usedLately = true;
    if (this.live === 0 && !this.shared) this.close();
  }

  /** Every call on it has had its outcome, so a failure to close concerns nobody. */
  close(): void {
    this.port.close().catch(() => undefined);
  }

  /** Whether it may be closed: it has no calls and, unless `crowded`, has had none since the last sweep. */
  sweep(crowded: boolean): boolean {
    const idle = this.live === 0 && (crowded || !this.usedLately);
    this.usedLately = false;
    return idle;
  }
}

/** A caller is closed between one and two of these after its last call. */
const SWEEP_INTERVAL = 5000;
/** With this many callers, the idle ones are closed without waiting. */
const CROWD = 4096;

const callersByRouter = new WeakMap<object, Callers>();

export function callersOf<K extends Kind>(router: Router<K>): Callers {
  let callers = callersByRouter.get(router);
  if (!callers) callersByRouter.set(router, (callers = new Callers(portOf(router))));
  return callers;
}

/** The calling side of one router. */
export class Callers {
  readonly deadlines: Deadlines;
  private readonly byId = new Map<string, Caller>();
  private readonly lines = new Map<Line, CallerSession>();
  private lastAddress: unknown;
  private last: Caller | undefined;
  private crowd = CROWD;
  private cancelSweep: (() => void) | undefined;

  constructor(readonly port: RouterPort) {
    this.deadlines = new Deadlines(port.clock);
    port.extend({ close: () => Promise.resolve(this.close()) });
  }

  callerFor(address: unknown): Caller {
    if (this.last && address === this.lastAddress) return this.last;
    const id = toId(this.port.kind, address);
    const key = `${id.scope} ${id.type === undefined ? '' : JSON.stringify(id.type)} ${id.toString()}`;
    const caller = this.byId.get(key) ?? this.attach(key, id);
    // A bare value that is an object may be changed before the next call.
    this.last = typeof address !== 'object' || address === id ? caller : undefined;
    this.lastAddress = address;
    return caller;
  }

  /** One whose queue no other call shares. */
  callerOfItsOwn(address: unknown): Caller {
    return new Caller(this.port.attachCaller(address), false);
  }

  /** Throws once the router is closing, so that no call starts that nothing would end. */
  sessionOn(line: Line, id: Id): CallerSession {
    let session = this.lines.get(line);
    if (!session) line.listen((session = new CallerSession(line, id, this.port, this.lines, 1)));
    if (this.port.closed) {
      const message = `The router closed before the call to ${id.toString()} was sent.`;
      throw new ChanmeshError('ERR_CLOSED', message, { id: id.toString() });
    }
    return session;
  }

  private attach(key: string, id: Id): Caller {
    if (this.byId.size >= this.crowd) this.sweep(true);
    const caller = new Caller(this.port.attachCaller(id));
    this.byId.set(key, caller);
    this.sweepLater();
    return caller;
  }

  private sweepLater(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      this.sweep(false);
      if (this.byId.size > 0) this.sweepLater();
    };
    this.cancelSweep ??= this.port.clock.after(SWEEP_INTERVAL, sweep, true);
  }

  private sweep(crowded: boolean): void {
    this.last = undefined;
    for (const [key, caller] of this.byId) {
      if (caller.sweep(crowded)) {
        this.byId.delete(key);
        caller.close();
      }
    }
    this.crowd = Math.max(CROWD, 2 * this.byId.size);
  }

  /** The router has closed the ports, which refuses the calls that were not yet sent. */
  private close(): void {
    this.cancelSweep?.();
    this.byId.clear();
    this.last = undefined;
    for (const session of [...this.lines.values()]) {
      const id = session.id.toString();
      const message = `The router closed during a call to ${id}. The call may have run.`;
      session.hangUp(new ChanmeshError('ERR_CLOSED', message, { id }));
    }
  }
}
