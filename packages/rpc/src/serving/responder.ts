import type { Id } from '@chanmesh/router';
import { ChanmeshError, detached } from '@chanmesh/router/base';
import type { Line, RouterPort, Server, ServerPort } from '@chanmesh/router/extension';
import { releaseWithin } from '../channels/pump.js';
import type { ChannelSettings } from '../channels/settings.js';
import { conform, isThenable, type Schema } from '../definition.js';
import { type CallContext, HandlerContext, type Invocation } from './invocation.js';
import { type LineOwner, ServerSession } from './server-session.js';

const DEFAULT_CONCURRENCY = 10_000;

/** One server: it runs a handler for the calls on its lines, so many at a time. */
export class Responder implements Server, LineOwner {
  readonly capacity: number;
  readonly lines = new Map<Line, ServerSession>();
  readonly serverPort: ServerPort;
  private readonly schema: Schema | undefined;
  /**
   * Whether a handler keeps its place after its caller has given up. A chosen concurrency is a promise, but under
   * the default, handlers that never return must not use up the server.
   */
  private readonly strict: boolean;
  private readonly waiting = new Set<Invocation>();
  private readonly release: () => void;
  private running = 0;
  private unanswered = 0;
  private starting = false;
  private closing: Promise<void> | undefined;
  private drained = false;
  private resolveClose: (() => void) | undefined;

  constructor(
    private readonly port: RouterPort,
    address: unknown,
    schema: Schema | undefined,
    private readonly handler: (args: unknown, context: CallContext) => unknown,
    concurrency: number | undefined,
    readonly settings: ChannelSettings,
    private readonly timeout: number,
  ) {
    this.capacity = concurrency ?? DEFAULT_CONCURRENCY;
    this.strict = concurrency !== undefined;
    this.serverPort = port.attachServer(address, this);
    this.schema = schema ?? this.serverPort.id.schema;
    this.release = abortWithRouter(port, this);
  }

  get load(): number {
    return this.running + this.waiting.size;
  }

  accept(message: unknown, id: Id, line: Line): void {
    let session = this.lines.get(line);
    if (!session) line.listen((session = new ServerSession(line, id, this.port, this)));
    const call = session.admit(message, id);
    if (!call) return this.serverPort.roomMade();
    this.unanswered++;
    if (this.timeout !== Infinity) call.expireAfter(this.timeout, this.port.clock);
    if (this.running < this.capacity && this.waiting.size === 0) this.run(call);
    else this.waiting.add(call);
  }

  callAnswered(call: Invocation): void {
    this.unanswered--;
    if (this.waiting.size > 0 && this.waiting.delete(call)) this.serverPort.roomMade();
    else if (!this.strict) this.vacate(call);
    this.checkClosed();
  }

  lineClosed(): void {
    this.checkClosed();
  }

  close(): Promise<void> {
    return (this.closing ??= new Promise((resolve) => {
      this.resolveClose = resolve;
      void this.serverPort.drain().then(() => {
        this.drained = true;
        this.checkClosed();
      });
    }));
  }

  /** The router is closing. */
  abort(): void {
    const id = this.serverPort.id.toString();
    const message = `The router that serves ${id} closed during the call. The call may have run.`;
    const error = new ChanmeshError('ERR_CLOSED', message, { id });
    // Ending one call must not start the next.
    this.starting = true;
    this.serverPort.close();
    for (const session of [...this.lines.values()]) session.hangUp(error);
  }

  private run(call: Invocation): void {
    this.running++;
    const args = call.start();
    let result: unknown;
    try {
      result = this.port.interceptor ? this.handleIntercepted(call, args) : this.handle(call, args);
      if (isThenable(result)) {
        return void Promise.resolve(result).then(
          (value) => this.returned(call, value),
          (error: unknown) => this.threw(call, error),
        );
      }
    } catch (error) {
      return this.threw(call, error);
    }
    this.returned(call, result);
  }

  private handleIntercepted(call: Invocation, args: unknown): unknown {
    const { id, headers } = call;
    return this.port.interceptor!.handle('serve', this.serverPort.id, id, headers, () =>
      this.handle(call, args),
    );
  }

  private handle(call: Invocation, args: unknown): unknown {
    const context = new HandlerContext(call, call.id);
    return this.schema ? this.checkAndHandle(call, args, context) : this.handler(args, context);
  }

  private checkAndHandle(call: Invocation, args: unknown, context: CallContext): unknown {
    const checked = conform(
      this.schema!,
      args,
      'arguments',
      context.id,
      this.schema === this.serverPort.id.schema,
    );
    if (!isThenable(checked)) return this.handler(checked, context);
    return checked.then((value) => (call.awaited ? this.handler(value, context) : undefined));
  }

  private returned(call: Invocation, result: unknown): void {
    if (call.awaited) call.reply(result);
    else releaseWithin(this.port, result);
    this.vacate(call);
  }

  /** After its caller has gone, a handler's error is most likely the abort that it was asked to heed. */
  private threw(call: Invocation, error: unknown): void {
    if (call.awaited) call.fail(error);
    this.vacate(call);
  }

  private vacate(call: Invocation): void {
    if (!call.vacate()) return;
    this.running--;
    if (this.starting) return;
    if (this.waiting.size > 0) detached(() => this.startWaiting());
    this.serverPort.roomMade();
  }

  private startWaiting(): void {
    this.starting = true;
    for (const call of this.waiting) {
      if (this.running >= this.capacity) break;
      // The calls of a line that has closed are being failed, one by one.
      if (!call.session.notes.open) continue;
      this.waiting.delete(call);
      this.run(call);
    }
    this.starting = false;
  }

  private checkClosed(): void {
    if (!this.drained || this.unanswered > 0) return;
    this.resolveClose!();
    if (this.lines.size === 0) this.release();
  }
}

const respondersByPort = new WeakMap<RouterPort, Set<Responder>>();

/** Aborts `responder` when its router closes. All share one extension, as each is told of every attachment. */
function abortWithRouter(port: RouterPort, responder: Responder): () => void {
  const responders = respondersByPort.get(port) ?? new Set();
  if (!respondersByPort.has(port)) {
    respondersByPort.set(port, responders);
    port.extend({ close: () => Promise.resolve([...responders].forEach((each) => each.abort())) });
  }
  responders.add(responder);
  return () => responders.delete(responder);
}
