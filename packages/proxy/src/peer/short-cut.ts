import type { RouteTable } from '../routing/hop.js';

/** How often a link that is slow to close looks whether it waits only for silent peers, in milliseconds. */
export const LOOK_EVERY = 100;
/** The longest that a closing link waits for an absent relay, if it has nothing to deliver. */
export const IDLE_PATIENCE = 3000;
/** How many of the link's round trips a route may take to move. */
const ROUND_TRIPS = 8;
const MOST_RENEWALS = 16;

/** Cuts the routes of a closing link, once their moving has waited long enough for an absent peer. */
export class ShortCut {
  private waited = 0;
  private renewals = 0;
  private progress: number | undefined;

  constructor(
    private readonly routes: RouteTable,
    private readonly cut: () => void,
  ) {}

  /** The wait starts anew whenever `progress` has changed: the absent peer may only be starved. */
  look(progress: number, busy: boolean): void {
    const { link, joins } = this.routes;
    const patience = busy ? link.closingPatience : Math.min(link.closingPatience, IDLE_PATIENCE);
    if (progress !== this.progress && this.renewals++ < MOST_RENEWALS) this.waited = 0;
    this.progress = progress;
    this.waited += LOOK_EVERY;
    if (joins === 0 || this.waited > patience + ROUND_TRIPS * link.liveness.roundTrip) this.cut();
  }
}
