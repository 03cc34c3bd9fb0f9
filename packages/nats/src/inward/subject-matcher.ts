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
  readonly from: Feeder | undefined;
  readonly receivers: readonly OwnInterest[];
  readonly toLeaves: boolean;
  /** The oldest interest in the subject, if this subscription serves it. Taps are shown what that gets, and so each message once. */
  readonly witness: Interest | undefined;
  /** Why the messages are lost to somebody, if they are. */
  readonly problem: readonly [code: 'ERR_TYPE_MISMATCH' | 'ERR_INVALID_ID', why: string] | undefined;
}

/**
 * Subscriptions overlap and take in more than is wanted, so each subject is matched again,
 * and a receiver is served by the first of its names that covers the subject.
 */
export class SubjectMatcher {
  /** The last fanout, if it holds for any untyped id that comes through `key` and that the same `texts` match. */
  private last:
    { readonly key: string; readonly texts: readonly string[]; readonly fanout: Fanout } | undefined;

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
    const { version } = this;
    let id: Id | undefined;
    let problem: Fanout['problem'];
    try {
      id = this.ids.localIdOn(subject, type);
    } catch (error) {
      const why = `from NATS had a subject that is no id, such as ${subject.slice(0, 100)}: ${messageOf(error)}`;
      problem = ['ERR_INVALID_ID', why];
    }
    if (!id)
      return {
        subject,
        version,
        from: undefined,
        receivers: [],
        toLeaves: false,
        witness: undefined,
        problem,
      };
    const { last } = this;
    const texts = this.interests.textsMatching(id);
    if (last?.texts !== texts || last.key !== key || last.fanout.version !== version || type !== undefined)
      return this.matchAnew(key, subject, id, texts);
    const { receivers, toLeaves, witness } = last.fanout;
    return { subject, version, from: feederOn(id), receivers, toLeaves, witness, problem };
  }

  private matchAnew(key: string, subject: string, id: Id, texts: readonly string[]): Fanout {
    const { version } = this;
    const matching = this.interests.matching(id);
    const receivers: OwnInterest[] = [];
    let problem: Fanout['problem'];
    let oldest: LeafInterest | undefined;
    let toLeaves = false;
    let witness: Interest | undefined;
    let witnessOrder = Infinity;
    for (const interest of matching) {
      if (!interest.receiver && oldest && oldest.order < interest.order) continue;
      const servedBy = this.servingKey(interest, key, subject);
      if (servedBy === undefined) continue;
      const clash = interest.receiver && typeClash(id, interest.id);
      if (!clash && interest.order < witnessOrder) {
        witnessOrder = interest.order;
        witness = servedBy === key ? interest : undefined;
      }
      if (!interest.receiver) {
        oldest = interest;
        toLeaves = servedBy === key;
      } else if (servedBy === key) {
        if (clash) problem = ['ERR_TYPE_MISMATCH', `from NATS did not reach a receiver. ${clash.message}`];
        else receivers.push(interest);
      }
    }
    const fanout = { subject, version, from: feederOn(id), receivers, toLeaves, witness, problem };
    if (id.type === undefined && !problem && matching.every(({ keys }) => keys[0] === key))
      this.last = { key, texts, fanout };
    return fanout;
  }

  /** The first of an interest's names that covers the subject. `key` is known to, as the subject came through it. */
  private servingKey({ names, keys }: Interest, key: string, subject: string): string | undefined {
    if (keys[0] === key) return key;
    const name = this.subjects.nameIn(subject)!;
    return keys[names.findIndex((own) => covers(own, name))];
  }
}
