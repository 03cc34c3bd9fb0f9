import type { Sender } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Failure } from '../failure.js';
import { CreditWindow } from './credit-window.js';
import type { Reader, Upstream } from './flow.js';
import { type ChannelWriter, writerOf, type SendEnd } from './channel-writer.js';

/** A reader that stands behind a send end given to the other side, and sends on the real one. */
export class SendEndForwarder implements Reader {
  private readonly writer: ChannelWriter | undefined;
  private readonly unwatch: () => void;
  private readonly window: CreditWindow;
  /** Values that the target has not accepted yet. */
  private unsettled = 0;
  private lost = 0;
  private closeWhenSettled = false;

  constructor(
    private readonly target: SendEnd,
    private readonly upstream: Upstream,
    private readonly port: RouterPort,
    buffer: number,
  ) {
    this.window = new CreditWindow(upstream, buffer, buffer);
    const writer = (this.writer = writerOf(target));
    if (writer) {
      this.unwatch = writer.watch((failure) => this.stop(failure));
    } else {
      const error = (): Error =>
        new ChanmeshError('ERR_CLOSED', 'The owner of this send end closed it. Stop sending on it.');
      // Later, because a sender that is closed already completes before this constructor returns.
      const complete = (): void => queueMicrotask(() => this.stop({ error: error() }));
      const subscription = (target as Sender).bindings.subscribe({ complete });
      this.unwatch = () => subscription.unsubscribe();
    }
  }

  /** Sends at once, so that the value is ahead of anything its owner does on hearing the reply. */
  take(value: unknown, discard?: () => void): boolean {
    if (!this.window.spend()) return false;
    this.unsettled++;
    this.target.send(value).then(
      () => this.settled(),
      (error: unknown) => {
        discard?.();
        if (this.writer?.deserted) this.stop();
        else this.lose(error);
        this.settled();
      },
    );
    return true;
  }

  ended(failure?: Failure): void {
    this.unwatch();
    if (this.writer) return this.writer.end(failure);
    // Closing a router's sender would make a broken stream look complete.
    if (failure) return this.fault('was cut off, and its sender is still open', failure.error);
    this.closeWhenSettled = true;
    this.closeIfSettled();
  }

  revoked(failure: Failure): void {
    this.unwatch();
    this.writer?.end(failure);
  }

  private settled(): void {
    this.window.topUp(--this.unsettled);
    this.closeIfSettled();
  }

  private closeIfSettled(): void {
    if (!this.closeWhenSettled || this.unsettled > 0) return;
    this.target.close().catch((error: unknown) => this.fault('could not deliver everything', error));
  }

  private lose(error: unknown): void {
    if (this.lost++ === 0) this.fault('could not pass on what was sent to it', error);
    this.stop({ error });
    this.writer?.end({ error });
  }

  private stop(failure?: Failure): void {
    this.unwatch();
    this.upstream.stop(failure);
  }

  private fault(what: string, cause: unknown): void {
    const id = (this.target as Partial<Sender>).id?.toString();
    const message = `A send end passed in a call${id ? ` (${id})` : ''} ${what}: ${messageOf(cause)}`;
    this.port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { cause, id }));
  }
}
