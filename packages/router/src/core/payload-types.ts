import { ChanmeshError } from '../errors.js';
import type { Id } from '../ids/id.js';

/** The error for a sender and a receiver that name different payload types, if they do. */
export function typeClash(sender: Id, receiver: Id): ChanmeshError | undefined {
  if (sender.type === undefined || receiver.type === undefined || sender.type === receiver.type)
    return undefined;
  return new ChanmeshError(
    'ERR_TYPE_MISMATCH',
    `The sender on ${sender.toString()} has type "${sender.type}" but the receiver on ${receiver.toString()} ` +
      `has type "${receiver.type}", so they do not bind. Give both the same type.`,
    { id: sender.toString() },
  );
}

/** The payload type that each id has been given in one router. */
export class PayloadTypes {
  private readonly claims = new Map<string, { type: string; users: number }>();

  /** Throws if the id is in use with another type. */
  check(id: Id): void {
    const held = id.type === undefined ? undefined : this.claims.get(id.toString())?.type;
    if (held === undefined || held === id.type) return;
    throw new ChanmeshError(
      'ERR_TYPE_MISMATCH',
      `${id.toString()} is in use with type "${held}" and cannot also have type "${id.type}". Use another id.`,
      { id: id.toString() },
    );
  }

  claim(id: Id): void {
    if (id.type === undefined) return;
    this.check(id);
    const claim = this.claims.get(id.toString());
    if (claim) claim.users++;
    else this.claims.set(id.toString(), { type: id.type, users: 1 });
  }

  release(id: Id): void {
    if (id.type !== undefined && --this.claims.get(id.toString())!.users === 0)
      this.claims.delete(id.toString());
  }
}
