import { HandlerSink } from '../core/handler-sink.js';
import { ChanmeshError } from '../errors.js';
import type { Id } from '../ids/id.js';
import type { Job } from '../port.js';
import type { Switchboard } from '../switchboard.js';
import { abortable, type AbortOptions } from './abortable.js';

/** Its handler closes it, and a job that is unfinished then would be given to another receiver as well. */
class OnceSink extends HandlerSink {
  readonly oneShot = true;
  private taken = false;

  protected override get takers(): number {
    return this.taken ? 0 : super.takers;
  }

  override accept(value: unknown, id: Id, job?: Job): void {
    if (this.state === 'closed') return job?.giveBack();
    this.taken = true;
    job?.start();
    job?.done();
    super.accept(value, id);
  }
}

/** The next value on `address`, by a subscription that ends with it. */
export function once(board: Switchboard, address: unknown, options?: AbortOptions): Promise<unknown> {
  return abortable(options, (resolve, reject) => {
    const id = board.receiverId(address);
    let waiting = true;
    const leave = (): void => {
      waiting = false;
      sink.close();
    };
    const take = (value: unknown): void => {
      resolve(value);
      leave();
    };
    // With no buffer, a sender that picks receivers gives it no job but the one that it takes.
    const sink = new OnceSink(board, id, take, { buffer: 0 });
    const ended = (): void => {
      const message = `The router closed before a message came on ${id.toString()}.`;
      if (waiting) reject(new ChanmeshError('ERR_CLOSED', message, { id: id.toString() }));
    };
    board.attachSink(sink).bindings.subscribe({ complete: ended });
    return leave;
  });
}
