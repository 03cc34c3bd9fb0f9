import { headers, type Msg } from '@nats-io/nats-core';
import { Expiry } from '../expiry.js';
import { PATIENCE, type Site } from '../site.js';
import type { Account } from '../uplink.js';
import { isNoResponders } from '../wire/notices.js';
import type { Name } from '../wire/subjects.js';
import { Budget } from './budget.js';

interface Stray {
  readonly name: Name;
  readonly reply: string;
  readonly data: Uint8Array;
  readonly offers: string;
}

/**
 * A server subscribes to more than it matches when NATS lacks its pattern or a filter narrows it, and its queue group
 * may then give it a request that is another's. It asks who can serve that, and passes it to the first who can.
 */
export class Handover implements Account {
  private readonly strays: Expiry<Stray>;
  private readonly budget: Budget;
  private inbox: string | undefined;

  /** `serve` returns `false` if no server here matches. */
  constructor(
    private readonly site: Site,
    private readonly serve: (name: Name, reply: string, data: Uint8Array) => boolean,
  ) {
    this.budget = new Budget(site);
    this.strays = new Expiry(site.port.clock, PATIENCE, (stray) => this.settle(stray, undefined));
  }

  pass(name: Name, reply: string, data: Uint8Array): void {
    const { site } = this;
    if (!site.uplink.hasRoomForReply() || !this.budget.take(data.length))
      return this.lost(1, 'too many waited');
    const offers = site.openReplies((offer) => {
      this.settle(stray, isNoResponders(offer) ? undefined : offer.reply);
    });
    const stray = { name, reply, data, offers };
    this.strays.renew(stray);
    site.uplink.tell(site.subjects.control('seek', name), reply, { reply: offers });
  }

  /** Offers to take the request that `seeker` asked about. */
  volunteer(seeker: string): void {
    const inbox = (this.inbox ??= this.site.openReplies((message) => this.onPassed(message)));
    this.site.uplink.tell(seeker, '', { reply: inbox });
  }

  lost(count: number, why: string): void {
    this.site.losses.add(
      'ERR_MESSAGES_LOST',
      undefined,
      count,
      `from NATS could not be passed to a server: ${why}`,
    );
  }

  close(): void {
    for (const stray of this.strays.items()) this.settle(stray, undefined);
    this.strays.clear();
  }

  private settle(stray: Stray, taker: string | undefined): void {
    const { name, reply, data, offers } = stray;
    this.strays.delete(stray);
    this.budget.give(data.length);
    this.site.closeReplies(offers);
    if (taker) this.site.uplink.send(this, `${taker}.${name.join('.')}`, data, { reply });
    else this.sayNobody(reply);
  }

  private onPassed({ subject, reply, data }: Msg): void {
    const name = subject.slice(this.inbox!.length + 1).split('.');
    if (reply && !this.serve(name, reply, data)) this.sayNobody(reply);
  }

  /** What the NATS server would have answered, had the subscription been exact. */
  private sayNobody(reply: string): void {
    this.site.uplink.tell(reply, '', { headers: headers(503, 'No Responders') });
  }
}
