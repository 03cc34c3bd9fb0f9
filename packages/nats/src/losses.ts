import type { Id } from '@chanmesh/router';
import { ChanmeshError, type ErrorCode, printable } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';

interface Tally {
  readonly code: ErrorCode;
  readonly id: string | undefined;
  readonly why: string;
  count: number;
}

/** Milliseconds over which losses of one kind on one id add up to one fault. */
const PERIOD = 100;
/** Past this many tallies in a period, further ids are counted together. */
const MAX_TALLIES = 100;
const MAX_REASON_LENGTH = 600;

/** Raises faults for lost messages, few enough that a flood of losses is not a flood of faults. */
export class Losses {
  private readonly tallies = new Map<string, Tally>();
  private cancel: (() => void) | undefined;
  private counted = 0;

  constructor(private readonly port: Pick<RouterPort, 'clock' | 'fault' | 'dropped'>) {}

  /** How many messages it has been told of. */
  get total(): number {
    return this.counted;
  }

  /** `why` continues "3 messages on /a". A fault gives the first reason of its period. */
  add(code: ErrorCode, on: Id | undefined, count: number, why: string): void {
    const { tallies } = this;
    let id = on?.toString();
    this.counted += count;
    if (tallies.size >= MAX_TALLIES && !tallies.has(`${code} ${id}`)) id = undefined;
    const tally = tallies.get(`${code} ${id}`);
    if (tally) tally.count += count;
    else tallies.set(`${code} ${id}`, { code, id, why, count });
    this.cancel ??= this.port.clock.after(PERIOD, () => this.raise());
  }

  /** Counts messages as dropped in the router's statistics. It raises no fault. */
  dropped(count: number): void {
    this.port.dropped(count);
  }

  raise(): void {
    const tallies = [...this.tallies.values()];
    this.tallies.clear();
    this.cancel?.();
    this.cancel = undefined;
    for (const { code, id, why, count } of tallies) {
      const what = `${count} message${count === 1 ? '' : 's'}${id === undefined ? '' : ` on ${id}`}`;
      const message = printable(`${what} ${why.slice(0, MAX_REASON_LENGTH).replace(/\.$/, '')}.`);
      this.port.fault(new ChanmeshError(code, message, { id, count }));
    }
  }
}
