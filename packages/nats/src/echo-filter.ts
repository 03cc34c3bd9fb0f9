import type { Clock } from '@chanmesh/router/base';
import type { StreamStamp } from './wire/stamps.js';

/** Knows the stamps of this bridge's own broadcasts. The server sends those back to it too. */
export class EchoFilter {
  /** What is published has this serial, or one that follows it, so nothing need be kept for an id. */
  readonly sharedSerial: number;
  private lastSerial: number;
  /** Senders' streams have the serials that the mesh gave them. */
  private readonly owners = new Map<string, object>();

  constructor(clock: Clock) {
    this.sharedSerial = this.lastSerial = Math.floor(clock.random() * 2 ** 52);
  }

  newSerial(): number {
    return ++this.lastSerial;
  }

  /** A stream may get a new outlet while its old one is closing, and then belongs to the new one. */
  add(head: string, owner: object): void {
    this.owners.set(head, owner);
  }

  delete(head: string, owner: object): void {
    if (this.owners.get(head) === owner) this.owners.delete(head);
  }

  has({ serial, head }: Pick<StreamStamp, 'serial'> & { readonly head: string }): boolean {
    return (serial >= this.sharedSerial && serial <= this.lastSerial) || this.owners.has(head);
  }
}
