import { ChanmeshError } from '../errors.js';
import { headersOf, type MessageHeaders, WithHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import type { Job } from '../port.js';
import { Queue } from '../queue.js';
import { isSystemId } from '../system/system-ids.js';
import { BufferedSink, type BufferOptions } from './buffered-sink.js';
import type { SinkHost } from './sink.js';

/** Somebody who waits for one message. */
export interface Reader {
  take(value: unknown, id: Id, headers: MessageHeaders | undefined): void;
  /** No message will come. With an error if a sender was cut off. */
  end(cutOff: ChanmeshError | undefined): void;
}

/** The sink behind a Receiver: messages are pulled from it. */
export class ReaderSink extends BufferedSink {
  protected readonly endsWithSenders: boolean;
  private readonly readers = new Queue<Reader>();
  /** The jobs that have been read, oldest first. Each request for a message says that one is done. */
  private inHand: Queue<Job> | undefined = undefined;

  constructor(host: SinkHost, id: Id, options: BufferOptions & { keepOpen?: boolean }) {
    super(host, id, options);
    this.endsWithSenders = !options.keepOpen && !isSystemId(id);
  }

  protected get takers(): number {
    return this.readers.length;
  }

  protected get empty(): boolean {
    return this.length === 0;
  }

  accept(value: unknown, id: Id, job?: Job): void {
    if (this.readers.length === 0)
      return this.state === 'closed' ? job?.giveBack() : this.keep(value, id, job);
    if (job) this.handOut(job);
    if (this.host.interceptor) this.noteReceived(id, headersOf(value));
    if (value instanceof WithHeaders) this.readers.shift().take(value.value, id, value.headers);
    else this.readers.shift().take(value, id, undefined);
  }

  override drain(): Promise<void> {
    while (this.inHand?.length) this.asked();
    return super.drain();
  }

  override close(): void {
    const id = this.id.toString();
    while (this.inHand?.length)
      this.inHand
        .shift()
        .fail(
          new ChanmeshError('ERR_CLOSED', `The receiver on ${id} closed before it asked for more.`, { id }),
        );
    super.close();
  }

  /** The oldest message's value. There must be one. */
  take(): unknown {
    if (this.host.interceptor) this.noteReceived(this.nextId, this.nextHeaders);
    const { nextJob } = this;
    const message = this.shift();
    this.asked();
    if (nextJob) this.handOut(nextJob);
    this.roomMade();
    if (this.length === 0) this.checkEnd();
    return message instanceof WithHeaders ? message.value : message;
  }

  tryTake(): unknown {
    if (this.length > 0) return this.take();
    if (this.size > 0 || this.readers.length > 0 || this.state !== 'open') return this.asked();
    // A rendezvous holds nothing, but a sender in this router may be waiting to hand something over.
    let taken: unknown;
    const reader: Reader = { take: (value) => (taken = value), end: () => undefined };
    this.read(reader);
    this.cancel(reader);
    return taken;
  }

  /** Gives `reader` the next message, now or when it comes. */
  read(reader: Reader): void {
    if (this.length > 0) {
      const { nextId, nextHeaders } = this;
      reader.take(this.take(), nextId, nextHeaders);
    } else if (this.state === 'closed') {
      reader.end(this.cutOff);
    } else {
      this.asked();
      this.readers.push(reader);
      this.roomMade();
    }
  }

  cancel(reader: Reader): void {
    this.readers.retain((other) => other !== reader);
  }

  protected override release(): void {
    super.release();
    while (this.inHand?.length) this.asked();
    while (this.readers.length > 0) this.readers.shift().end(this.cutOff);
  }

  private noteReceived(id: Id, headers: MessageHeaders | undefined): void {
    if (id.kind !== 'sys') this.host.interceptor!.handle('receive', this.id, id, headers, () => undefined);
  }

  private handOut(job: Job): void {
    job.start();
    if (job.confirmed) (this.inHand ??= new Queue()).push(job);
    else job.done();
  }

  private asked(): void {
    if (this.inHand?.length) this.inHand.shift().done();
  }
}
