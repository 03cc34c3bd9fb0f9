import type { IdPolicy } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { asJob, isSystemId, restamp, type RouterPort, withSender } from '@chanmesh/router/extension';
import { EVERYTHING, type Name, type Subjects, withoutCovered } from './wire/subjects.js';

/** NATS does not say who sent a message, but without a sender it would pass for a local one. */
const FROM_NATS = Object.freeze({ router: 'nats' });

/** The way between the router's ids and names on NATS, through the bridge's filter and translator. */
export class IdMapper {
  constructor(
    private readonly policy: IdPolicy,
    private readonly subjects: Subjects,
    private readonly port: Pick<RouterPort, 'fault'>,
  ) {}

  /** What a sender publishes under, if it crosses. Throws if that is too long. */
  nameOf(id: Id): Name | undefined {
    const outer = isSystemId(id) ? undefined : this.policy.senderOut(id);
    return outer && this.subjects.nameOf(restamp(outer, { type: id.type }, 'local'));
  }

  /** The subject of what is published on `id`, if it crosses. Throws if that is too long. */
  subjectOf(id: Id): string | undefined {
    const outer = this.policy.senderOut(id);
    return outer && this.subjects.subjectOf(outer, id.type);
  }

  /** What to subscribe to for a receiver. None if it does not cross, which may be raised as a fault. */
  namesWantedBy(id: Id): Name[] {
    const wanted = this.policy.wantedAs(id);
    if (wanted === 'any') return [EVERYTHING];
    try {
      return withoutCovered(wanted.flatMap((outer) => this.subjects.namesFor(outer)));
    } catch (error) {
      this.port.fault(error as Error);
      return [];
    }
  }

  /** The local id for what arrived under a name, if it crosses. Throws if the name stands for no id. */
  localId(name: Name, type: string | undefined): Id | undefined {
    return this.admit(this.subjects.idOf(name, type));
  }

  /** Like `localId`, for a sender that picks one receiver for each message. */
  jobId(name: Name, type: string | undefined): Id | undefined {
    const id = this.localId(name, type);
    return id && withSender(asJob(id), FROM_NATS);
  }

  /** Like `localId`, for a whole subject. */
  localIdOn(subject: string, type: string | undefined): Id | undefined {
    const outer = this.subjects.idIn(subject, type);
    return outer && this.admit(outer);
  }

  private admit(outer: Id): Id | undefined {
    const id = this.policy.senderIn(outer);
    return id && withSender(id, FROM_NATS);
  }
}
