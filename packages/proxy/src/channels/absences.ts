import type { Id } from '@chanmesh/router';
import { ChanmeshError, heapLimit } from '@chanmesh/router/base';
import type { ReceiverPort, RouterPort } from '@chanmesh/router/extension';
import type { StreamName } from '../routing/observer.js';

/** Past this part of the heap limit, a receiver's oldest is reported at once and forgotten. */
const SHARE_OF_HEAP = 1 / 64;

interface Absence {
  readonly id: Id;
  /** The number of the first message that the receiver lacks. */
  readonly next: number;
  /** The neighbour through which it was bound; absent once the sender has been given up. */
  via: string | undefined;
}

/** Where receivers were cut off from broadcast senders, so that one which binds again can be told what it has missed. */
export class Absences {
  private readonly byReceiver = new Map<ReceiverPort, Map<string, Absence>>();
  private bytes = 0;

  constructor(private readonly port: Pick<RouterPort, 'fault' | 'closed'>) {}

  /** `via` names the neighbour through which it was bound. */
  add(receiver: ReceiverPort, { id, serial }: StreamName, next: number, via: string): void {
    let absences = this.byReceiver.get(receiver);
    if (!absences) this.byReceiver.set(receiver, (absences = new Map<string, Absence>()));
    const key = `${serial} ${id.toString()}`;
    if (!absences.has(key)) this.bytes += costOf(key);
    absences.set(key, { id, next, via });
    for (const [oldestKey, oldest] of absences) {
      if (this.bytes <= heapLimit() * SHARE_OF_HEAP) return;
      absences.delete(oldestKey);
      this.bytes -= costOf(oldestKey);
      if (oldest.via) this.raiseUnknown(oldest);
    }
  }

  /** The receiver is bound, and starts at message `seq`. */
  bound(receiver: ReceiverPort, { id: on, serial }: StreamName, seq: number): void {
    const absences = this.byReceiver.get(receiver);
    const id = on.toString();
    const absence = absences?.get(`${serial} ${id}`);
    if (!absence) return;
    absences!.delete(`${serial} ${id}`);
    this.bytes -= costOf(`${serial} ${id}`);
    const count = seq - absence.next;
    const message = `${count} message${count === 1 ? '' : 's'} on ${id} did not reach a receiver while it was cut off.`;
    if (count > 0) this.port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
  }

  /** The senders that were behind this neighbour have had their time to come back. */
  giveUpOn(router: string): void {
    for (const absences of this.byReceiver.values())
      for (const absence of absences.values()) if (absence.via === router) this.raiseUnknown(absence);
  }

  forget(receiver: ReceiverPort): void {
    for (const key of this.byReceiver.get(receiver)?.keys() ?? []) this.bytes -= costOf(key);
    this.byReceiver.delete(receiver);
  }

  private raiseUnknown(absence: Absence): void {
    const id = absence.id.toString();
    const message = `A sender on ${id} was cut off and has not come back. How many of its messages are missing is unknown.`;
    absence.via = undefined;
    if (!this.port.closed) this.port.fault(new ChanmeshError('ERR_LINK_LOST', message, { id }));
  }
}

function costOf(key: string): number {
  return 400 + 6 * key.length;
}
