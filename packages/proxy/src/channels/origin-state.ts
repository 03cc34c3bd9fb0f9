/**
 * - `holding`: receivers are being looked for, and messages wait for them.
 * - `searching`: the search goes on, but messages go to those found so far.
 * - `awaiting absent`: the same, and only peers that have stopped answering are left.
 */
type Search = 'holding' | 'searching' | 'awaiting absent' | 'found';

/**
 * - `closing`: the sender has closed, and waits for its bindings to finish.
 * - `lingering`: the sender has been let go, and only bindings that it need not wait for are left.
 */
type Life = 'open' | 'closing' | 'lingering' | 'closed';

/** How far a stream's search has got, and its closing. */
export class OriginState {
  private currentSearch: Search = 'holding';
  private currentLife: Life = 'open';

  get search(): Search {
    return this.currentSearch;
  }

  get life(): Life {
    return this.currentLife;
  }

  stopHolding(): void {
    if (this.currentSearch === 'holding') this.currentSearch = 'searching';
  }

  awaitAbsent(): void {
    if (this.currentSearch !== 'found') this.currentSearch = 'awaiting absent';
  }

  endSearch(): void {
    this.currentSearch = 'found';
  }

  close(): void {
    if (this.currentLife === 'open') this.currentLife = 'closing';
  }

  /** No binding is left to wait for; `any` says whether one that lags is. Returns the state that it has left. */
  finishClosing(any: boolean): Life {
    const before = this.currentLife;
    if (before === 'closing' || before === 'lingering') this.currentLife = any ? 'lingering' : 'closed';
    return before;
  }
}
