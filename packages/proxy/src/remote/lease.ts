import { ChanmeshError, type Clock } from '@chanmesh/router/base';

/** The peer is first asked this long before its grant ends, or half-way; and again half-way until this little is left. */
const LEAD = 30_000;
const LEAST_LEAD = 100;

export interface LeaseHolder {
  /** Asks the peer for a new token. */
  ask(): void;
  /** Gives when the token's grant ends. Rejects if it is refused. */
  check(token: string): Promise<number>;
  /** The grant is over. A peer that could not be asked may still resume, with a new token. */
  end(error: ChanmeshError): void;
}

/** The time for which one link's grant holds. It has the peer renew it, and ends the link if that fails. */
export class Lease {
  private endsAt = Infinity;
  private state: 'granted' | 'asking' | 'checking' | 'over' = 'granted';
  private refusal: unknown;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly holder: LeaseHolder,
  ) {}

  get expires(): number {
    return this.endsAt;
  }

  grant(expires: number): void {
    if (this.state === 'over') return;
    this.state = 'granted';
    this.endsAt = expires;
    this.refusal = undefined;
    this.wait();
  }

  /** Only a token that was asked for is looked at, so a peer cannot keep `authenticate` busy. */
  onToken(token: string): void {
    if (this.state !== 'asking') return;
    this.state = 'checking';
    this.holder.check(token).then(
      (expires) => this.state === 'checking' && this.grant(expires),
      (error: unknown) => {
        this.refusal = error;
        if (this.state === 'checking') this.state = 'granted';
      },
    );
  }

  stop(): void {
    this.state = 'over';
    this.cancel?.();
  }

  private wait(): void {
    const left = this.endsAt - Date.now();
    const lead = left < 2 * LEAST_LEAD && this.state !== 'granted' ? 0 : Math.min(LEAD, left / 2);
    this.cancel?.();
    if (left < Infinity) this.cancel = this.clock.after(Math.max(1, left - lead), () => this.look(), true);
  }

  private look(): void {
    const left = this.endsAt - Date.now();
    if (left <= 0) {
      const message =
        'The credentials of the link have expired, and no new token was accepted. The token of dial must be a function that gives a valid one, for the same identity.';
      return this.holder.end(new ChanmeshError('ERR_AUTH', message, { cause: this.refusal }));
    }
    if (left <= LEAD + LEAST_LEAD && this.state !== 'checking') {
      this.state = 'asking';
      this.holder.ask();
    }
    this.wait();
  }
}
