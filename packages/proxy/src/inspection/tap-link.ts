import { malformed } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { hashText, idToWire } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Extent } from '../policy/extent.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { isRouterName } from '../wire/greeting.js';
import type { Op } from '../wire/ops.js';
import { type Copy, KINDS, NO_MESSAGE } from './copy.js';
import type { CopyQueue } from './copy-queue.js';
import { copyWindow } from './spare-rate.js';

/** A tap that would need more names, or longer ones, asks for everything. */
const MAX_NAMES = 32;
const MAX_CHARACTERS = 16_384;

/** What is said of a tap from router to router. */
export interface TapRequest {
  readonly serial: number;
  /** Equal for two ways to one tap that pass the same filters and translators. */
  readonly variant: number;
  readonly wants: 'copies' | 'counts';
  /** The routers before this one, the tap's own first. */
  readonly path: readonly string[];
  readonly extents: readonly Extent[];
}

/** Puts taps and copies into one neighbour's names, and back. */
export class TapLink {
  private taken = 0;

  /** `mark` tells it from every other link in the mesh. */
  constructor(
    readonly link: PeerLink,
    private readonly policy: IdPolicy,
    private readonly ingress: Ingress,
    private readonly mark: string,
    readonly copies: CopyQueue,
  ) {}

  /** Replaces what the peer was told under `number`. Returns whether any id of the tap could come from there. */
  ask(number: number, request: TapRequest): boolean {
    const { serial, variant, wants, path } = request;
    const names = this.namesOf(request);
    if (names.length === 0) return false;
    const { bytesPerSecond } = this.ingress.limits;
    const rate = bytesPerSecond < Infinity ? Math.ceil(bytesPerSecond) : 0;
    const tooMany = names.length > MAX_NAMES || names.join().length > MAX_CHARACTERS;
    const op = { number, serial, variant: this.vary(variant), counts: wants === 'counts', rate, path };
    this.link.tell(0, { op: 'tap', ...op, names: tooMany ? [''] : names }, 'optional');
    return true;
  }

  /** What the peer is asked for, where `''` is everything. */
  namesOf({ extents }: TapRequest): string[] {
    return extents.flatMap((extent) => {
      const ids = this.policy.interestOut(extent);
      return ids === 'hidden' ? '' : ids.map(idToWire);
    });
  }

  withdraw(number: number): void {
    this.link.tell(0, { op: 'untap', number }, 'optional');
  }

  /** `undefined` if it has come too far. */
  readRequest({ serial, variant, counts, rate, path, names }: Op<'tap'>): TapRequest | undefined {
    const { policy, ingress, link } = this;
    if (!path.every(isRouterName) || names.length > MAX_NAMES)
      throw malformed('a tap has a bad path or names');
    if (rate > 0) this.copies.keepUnder(rate);
    if (path.length >= ingress.limits.hops) return undefined;
    const extents = names
      .flatMap((name): Extent[] =>
        name !== '' && name.length <= ingress.limits.idLength && policy.translatesWants
          ? policy.receiverIn(ingress.readId(name, undefined))
          : ['any'],
      )
      .flatMap((extent) => policy.bounds('blockOutward', extent));
    const wants = counts ? 'counts' : 'copies';
    return { serial, variant: this.vary(variant), wants, path: [...path, link.terms.peer.router], extents };
  }

  /** `undefined` if it may not come in. */
  readCopy({
    cost,
    kind: number,
    id: name,
    origin,
    claims,
    hops: before,
    seq,
    count,
    size,
    batch,
  }: Op<'copy'>): Copy | undefined {
    const { policy, link } = this;
    const { limits } = this.ingress;
    const hops = Math.max(before, Number(origin !== '')) + 1;
    const kind = KINDS[number];
    if (batch.count > 1 || (origin !== '' && !isRouterName(origin))) throw malformed('a copy is unusable');
    if ((this.taken += Math.min(cost, 2 ** 40)) >= copyWindow(limits.bytesPerSecond) / 4) {
      link.send(0, { op: 'copied', cost: this.taken });
      this.taken = 0;
    }
    const id = name === '' ? undefined : this.localId(name);
    if (!kind || hops > limits.hops || (name !== '' && !id)) return undefined;
    const from = policy.attribution.admit(origin || link.terms.peer.router, claims);
    if (batch.count === 0) return { kind, id, from, hops, seq, count, size, batch: NO_MESSAGE };
    return { kind, id, from, hops, seq, count: 1, size: batch.size, batch };
  }

  /** A peer with wider limits is not to blame for an id that it only shows. */
  private localId(name: string): Id | undefined {
    if (name.length > this.ingress.limits.idLength) return undefined;
    const theirs = this.ingress.readName(name, undefined);
    if (theirs.isPattern) throw malformed('a copy is on a pattern');
    return this.policy.senderIn(theirs);
  }

  private vary(variant: number): number {
    return this.policy.transparent && this.link.terms.relay
      ? variant
      : hashText(`${variant} ${this.mark}`) >>> 0;
  }
}
