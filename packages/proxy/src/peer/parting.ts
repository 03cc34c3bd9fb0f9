import type { BusLink } from '../bus/bus-link.js';
import type { PeerLink } from '../changes/peer-link.js';
import type { Turns } from '../changes/turns.js';
import type { Op } from '../wire/ops.js';

/**
 * What the dialler of a listener that is closing has made of that.
 * - `deciding`: it has been told, and looks for another hub.
 * - `returning`, `staying`: it has found none, and will dial again, or will not.
 * - `stopping`, `stopped`: it has been asked to keep what it publishes, and all that it had sent has come.
 */
export type Answer = 'unasked' | 'deciding' | 'moved' | 'returning' | 'staying' | 'stopping' | 'stopped';

/** What the two ends of one link say to each other before a listener closes it. */
export class Parting {
  private current: Answer = 'unasked';
  private onLeaving: ((others: boolean) => void) | undefined;
  private heard = false;

  constructor(
    private readonly turns: Turns,
    private readonly link: PeerLink,
    private readonly bus: BusLink | undefined,
    private readonly close: () => void,
  ) {}

  get answer(): Answer {
    return this.current;
  }

  /** The listener's first step. `others`: the mesh may have another hub. A peer with no bus knows nothing of this. */
  announce(others: boolean): void {
    if (this.current !== 'unasked') return;
    this.current = this.link.terms.version > 1 ? 'deciding' : 'staying';
    this.turns.change(() => this.link.tell(0, { op: 'leaving', others }, 'optional'));
  }

  /** The listener's second step, for a peer that will dial again. */
  stop(terms: Parameters<BusLink['part']>[0]): void {
    const { turns } = this;
    this.current = 'stopping';
    turns.change(() =>
      turns.after(
        () => this.bus!.part(terms),
        () => (this.current = 'stopped'),
      ),
    );
  }

  /** For a dialler: `decide` must lead to `reply`. Without one, the answer is that it will not be back. */
  whenLeaving(decide: (others: boolean) => void): void {
    this.onLeaving = decide;
  }

  reply(op: Op<'moved' | 'staying'>): void {
    this.link.send(0, op);
  }

  receive(op: Op<'leaving' | 'moved' | 'staying'>): void {
    if (op.op === 'leaving') {
      if (this.heard) return;
      this.heard = true;
      return this.onLeaving ? this.onLeaving(op.others) : this.reply({ op: 'staying', returns: false });
    }
    if (this.current !== 'deciding') return;
    if (op.op === 'staying') return void (this.current = op.returns ? 'returning' : 'staying');
    this.current = 'moved';
    this.bus!.onMoved(op.router);
    this.close();
  }
}
