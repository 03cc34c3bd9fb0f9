import type { Standby } from '../bus/restarts/standby.js';
import type { Handover } from '../peer/handover.js';
import type { Endpoint, Session } from './endpoint.js';
import { attempt, type Target } from './target.js';

/** A balancer may offer the hub that is closing a few more times before it offers another. */
const LEAST_TRIES = 4;
const PAUSE = 15;

export interface MoveEvents {
  /** A link has been made, through the target at this index. It replaces the old one once it is ready. */
  linked(session: Session, index: number): void;
}

/** A dialler's search for another hub, while the link to one that is closing still works. */
export class Move {
  private readonly handover: Handover | undefined;
  private tries = 0;
  private cancel: (() => void) | undefined;
  private over = false;

  /** `home` is the index of the target at which `from` was reached. The others are tried first. */
  constructor(
    private readonly endpoint: Endpoint,
    private readonly targets: readonly Target[],
    private readonly home: number,
    private readonly from: Session,
    private readonly standby: Standby,
    private readonly events: MoveEvents,
  ) {
    this.handover = endpoint.neighbours.beginHandover(from.neighbour, standby, () => this.tryNext());
  }

  /** Makes no further attempt. A link that it has made is left as it is. */
  stop(): void {
    this.over = true;
    this.cancel?.();
    this.handover?.cancel();
  }

  /** The link that it made has failed before it was ready. */
  retry(): void {
    if (!this.over) this.cancel = this.endpoint.clock.after(PAUSE, () => this.tryNext());
  }

  private tryNext(): void {
    const { targets, from, standby, handover } = this;
    if (this.over) return;
    if (++this.tries > Math.max(LEAST_TRIES, 2 * targets.length)) {
      this.stop();
      return from.neighbour.parting.reply({ op: 'staying', returns: true });
    }
    const index = (this.home + this.tries) % targets.length;
    this.cancel = attempt(this.endpoint, targets[index]!, {
      history: { standby, handover },
      failed: () => this.retry(),
      done: (session) => {
        const { neighbour } = session;
        const moved = (): void =>
          from.neighbour.parting.reply({ op: 'moved', router: neighbour.peer.router });
        if (!handover?.underWay) neighbour.ready.then(moved, () => undefined);
        this.events.linked(session, index);
      },
    });
  }
}
