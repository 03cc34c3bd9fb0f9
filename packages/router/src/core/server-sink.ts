import { wouldCrowdHeap } from '../heap.js';
import type { Id } from '../ids/id.js';
import type { Feeder, Server, ServerPort } from '../port.js';
import { Sink, type SinkHost } from './sink.js';

/** The sink behind a duplex receiver, which keeps its own queue. */
export class ServerSink extends Sink implements ServerPort {
  readonly capped = false;
  protected readonly empty = true;
  protected readonly endsWithSenders = false;
  private readonly server: Server;

  constructor(host: SinkHost, id: Id, server: Server) {
    super(host, id);
    this.server = server;
  }

  override get duplex(): boolean {
    return true;
  }

  get capacity(): number {
    return this.server.capacity;
  }

  protected get space(): number {
    return this.server.capacity - this.server.load;
  }

  push(value: unknown, from: Feeder): void {
    this.server.accept(value, from.id, from.lineTo(this));
  }

  admits(size: number): boolean {
    return this.server.load === 0 || !wouldCrowdHeap(size, 1 / 2);
  }

  protected release(): void {}
}
