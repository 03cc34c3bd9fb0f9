import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP relay on loopback that can cut, stall, delay and split what passes through it. */
export class Relay {
  /** The URL it was given, with its own port. */
  url = '';
  cuts = 0;
  /** Asked for each new connection: how many bytes, both ways together, pass before it is cut. */
  lifetime = (): number => Infinity;
  /** The size of the next piece to write. */
  pieceSize = (): number => Infinity;
  /** The speed of each direction. */
  bytesPerSecond = Infinity;
  /** The milliseconds that each direction takes, at full speed. Set it before a connection is made. */
  delay = 0;
  /** Sees all that passes. */
  onData: ((chunk: Buffer) => unknown) | undefined;
  /** Hangs up on new connections. */
  refusing = false;
  private readonly sockets = new Set<Socket>();
  private readonly stalled = new WeakSet<Socket>();
  private readonly server = createServer({ noDelay: true }, (socket) => this.join(socket));

  private constructor(public target: string) {}

  static async to(target: string): Promise<Relay> {
    const relay = new Relay(target);
    await once(relay.server.listen(0, '127.0.0.1'), 'listening');
    const url = new URL(target);
    url.port = String((relay.server.address() as AddressInfo).port);
    relay.url = url.href;
    return relay;
  }

  /** Breaks the present connections. */
  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  /** The present connections go silent for good: neither bytes nor a close get through. */
  stall(): void {
    for (const socket of this.sockets) this.stalled.add(socket.pause());
  }

  /** Holds back what the present connections carry, until the result is called. */
  pause(): () => void {
    const sockets = [...this.sockets].map((socket) => socket.pause());
    return () => sockets.forEach((socket) => socket.resume());
  }

  async close(): Promise<void> {
    this.cut();
    await new Promise((resolve) => this.server.close(resolve));
  }

  /** Passes on a hundredth of a second's worth, and leaves the rest for later. */
  private trickle(chunk: Buffer, from: Socket, to: Socket): void {
    const size = Math.min(chunk.length, Math.ceil(this.bytesPerSecond / 100));
    to.write(chunk.subarray(0, size));
    from.pause().unshift(chunk.subarray(size));
    setTimeout(() => from.resume(), (1000 * size) / this.bytesPerSecond);
  }

  /** Timers of one length fire in the order in which they were set, so the bytes keep theirs. */
  private afterDelay(step: () => void): void {
    if (this.delay > 0) setTimeout(step, this.delay).unref();
    else step();
  }

  private join(near: Socket): void {
    if (this.refusing) return void near.destroy();
    const far = connect({ host: '127.0.0.1', port: Number(new URL(this.target).port), noDelay: true });
    let left = this.lifetime();
    const forward = (from: Socket, to: Socket): void => {
      this.sockets.add(from);
      from.on('data', (chunk: Buffer) => {
        if (left <= 0) return;
        this.onData?.(chunk);
        if (this.bytesPerSecond < Infinity) return this.trickle(chunk, from, to);
        const passed = chunk.subarray(0, Math.min(left, chunk.length));
        this.afterDelay(() => {
          for (let at = 0; at < passed.length;) to.write(passed.subarray(at, (at += this.pieceSize())));
        });
        if ((left -= passed.length) === 0) {
          this.cuts++;
          from.destroy();
        } else if (to.writableNeedDrain) {
          from.pause();
        }
      });
      to.on('drain', () => this.stalled.has(from) || from.resume());
      from.on('error', () => from.destroy());
      from.on('close', () => {
        this.sockets.delete(from);
        if (!this.stalled.has(to)) this.afterDelay(() => to.destroySoon());
      });
    };
    forward(near, far);
    forward(far, near);
  }
}
