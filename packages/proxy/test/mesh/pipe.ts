import type { Connection, ConnectionEvents } from '@chanmesh/link';

/** One end of an in-memory connection that a test can read, stall and cut. */
export class PipeEnd implements Connection {
  readonly other: PipeEnd;
  /** All that this end has written. */
  readonly written: Uint8Array[] = [];
  private events: ConnectionEvents | undefined;
  private arrived: (Uint8Array | 'end')[] = [];
  private reading = true;
  private over = false;

  constructor(other?: PipeEnd) {
    this.other = other ?? new PipeEnd(this);
  }

  get text() {
    return Buffer.concat(this.written).toString('latin1');
  }

  open(events: ConnectionEvents) {
    this.events = events;
    this.deliverSoon();
  }

  write(chunk: Uint8Array) {
    this.written.push(chunk);
    this.other.arrived.push(chunk.slice());
    this.other.deliverSoon();
    return true;
  }

  end() {
    for (const end of [this, this.other]) {
      end.arrived.push('end');
      end.deliverSoon();
    }
  }

  destroy() {
    this.arrived = [];
    this.reading = true;
    this.end();
  }

  /** Loses what is on the way, and closes both ends. */
  cut() {
    this.destroy();
    this.other.destroy();
  }

  stopReading() {
    this.reading = false;
  }

  startReading() {
    this.reading = true;
    this.deliverSoon();
  }

  private deliverSoon() {
    setImmediate(() => {
      while (this.events && this.reading && !this.over && this.arrived.length > 0) {
        const chunk = this.arrived.shift()!;
        this.over = chunk === 'end';
        if (chunk === 'end') this.events.close();
        else this.events.data(chunk);
      }
    });
  }
}
