import { detached } from '../async-context.js';
import { ChanmeshError, messageOf } from '../errors.js';
import { headersOf, valueOf } from '../headers.js';
import type { Id } from '../ids/id.js';
import { Queue } from '../queue.js';
import type { Observer, SendKind, Sighting, TapPort } from '../watch-port.js';

/** The most encoded bytes that wait for one tap. A single larger message is still shown. */
const MAX_BYTES = 32 * 2 ** 20;

/** The router's side of a tap. Its handler runs after the send that it is told of, and so is no part of that. */
export class TapSink implements TapPort, Observer {
  private missed = 0;
  private state: 'idle' | 'busy' | 'closed' = 'idle';
  private readonly waiting = new Queue<Sighting>();
  private bytes = 0;

  constructor(
    private readonly host: { fault(error: Error): void },
    readonly id: Id,
    readonly wants: TapPort['wants'],
    private readonly handler: (sighting: Sighting) => unknown,
    private readonly buffer: number,
  ) {}

  get dropped(): number {
    return this.missed;
  }

  get closed(): boolean {
    return this.state === 'closed';
  }

  see(kind: SendKind, id: Id, message: unknown): void {
    if (this.id.scope !== 'global' && this.id.scope !== id.member) return;
    this.push({ kind, id, value: valueOf(message), headers: headersOf(message), count: 1, bytes: 0 });
  }

  push(sighting: Sighting): void {
    if (this.state === 'closed') return;
    if (this.waiting.length >= this.buffer || this.bytes >= MAX_BYTES) return this.miss(sighting.count);
    this.waiting.push(sighting);
    if (this.wants === 'copies') this.bytes += sighting.bytes;
    if (this.state === 'busy') return;
    this.state = 'busy';
    detached(() => void Promise.resolve().then(() => this.workOff()));
  }

  miss(count: number): void {
    this.missed += count;
  }

  close(): void {
    this.state = 'closed';
    while (this.waiting.length > 0) this.miss(this.waiting.shift().count);
  }

  private async workOff(): Promise<void> {
    const { waiting, handler } = this;
    while (waiting.length > 0) {
      const sighting = waiting.shift();
      if (this.wants === 'copies') this.bytes -= sighting.bytes;
      try {
        const result = handler(sighting) as PromiseLike<unknown> | undefined;
        if (typeof result?.then === 'function') await result;
      } catch (cause) {
        const id = sighting.id.toString();
        const message = `The tap on ${this.id.toString()} failed on ${id}: ${messageOf(cause)}`;
        this.host.fault(new ChanmeshError('ERR_HANDLER', message, { cause, id }));
      }
    }
    if (this.state === 'busy') this.state = 'idle';
  }
}
