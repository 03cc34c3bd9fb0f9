import type { Id } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import { type Feeder, typeClash } from '@chanmesh/router/extension';
import type { IdMapper } from '../id-mapper.js';
import type { Subjects } from '../wire/subjects.js';
import { covers } from '../wire/tokens.js';
import type { Interest, InterestTable, LeafInterest, OwnInterest } from './interests.js';
import { feederOn } from './message.js';

/** Where the messages of one subject and type go from one subscription. */
export interface Fanout {
  readonly subject: string;
  readonly version: number;
  readonly from?: Feeder;
  readonly receivers: readonly OwnInterest[];
  readonly toLeaves: boolean;
  /** Why the messages are lost to somebody, if they are. */
  readonly problem?: readonly [code: 'ERR_TYPE_MISMATCH' | 'ERR_INVALID_ID', why: string];
}

/**
 * Subscriptions overlap and take in more than is wanted, so each subject is matched again,
 * and a receiver is served by the first of its names that covers the subject.
 */
export class SubjectMatcher {
  constructor(
    private readonly subjects: Subjects,
    private readonly ids: IdMapper,
    private readonly interests: InterestTable,
  ) {}

  /** A fanout of another version is out of date. */
  get version(): number {
    return this.interests.version;
  }

  /** `key` is the name of the subscription that the subject came through, joined with dots. */
  match(key: string, subject: string, type: string | undefined): Fanout {
    const nowhere = { subject, version: this.version, receivers: [], toLeaves: false };
    const name = this.subjects.nameIn(subject);
    let id: Id | undefined;
    try {
      id = name && this.ids.localId(name, type);
    } catch (error) {
      const why = `from NATS had a subject that is no id, such as ${subject.slice(0, 100)}: ${messageOf(error)}`;
      return { ...nowhere, problem: ['ERR_INVALID_ID', why] };
    }
    if (!name || !id) return nowhere;

    const keyFor = ({ names }: Interest): string | undefined =>
      names.find((own) => covers(own, name))?.join('.');
    const receivers: OwnInterest[] = [];
    let oldest: LeafInterest | undefined;
    let problem: Fanout['problem'];
    for (const interest of this.interests.matching(id)) {
      const servedBy = keyFor(interest);
      if (servedBy === undefined) continue;
      if (!interest.receiver) {
        if (!oldest || interest.order < oldest.order) oldest = interest;
      } else if (servedBy === key) {
        const clash = typeClash(id, interest.id);
        if (clash) problem = ['ERR_TYPE_MISMATCH', `from NATS did not reach a receiver. ${clash.message}`];
        else receivers.push(interest);
      }
    }
    const toLeaves = oldest !== undefined && keyFor(oldest) === key;
    return { ...nowhere, from: feederOn(id), receivers, toLeaves, problem };
  }
}
