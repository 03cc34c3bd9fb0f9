import type { Id } from '@chanmesh/router';
import { headersOf, Unreadable, valueOf } from '@chanmesh/router/base';
import { type TapPort, withSender } from '@chanmesh/router/extension';
import { BY_REFERENCE, type Format } from '../wire/batch.js';
import type { Copy, CopySink } from './copy.js';

/** A copy is known for a double if fewer than this many pairs of origin and id have come since its twin. */
const REMEMBERED = 4096;

/** Gives a tap of this router the copies that come for it, each once. */
export class OwnTap implements CopySink {
  readonly format = BY_REFERENCE;
  readonly remote = false;
  /** The latest `seq` for each origin and id, in two generations. */
  private latest = new Map<string, number>();
  private older = this.latest;

  constructor(
    private readonly tap: TapPort,
    readonly matches: (id: Id) => boolean,
  ) {}

  get wants(): TapPort['wants'] {
    return this.tap.wants;
  }

  take({ kind, id, from, seq, count, size, batch }: Copy, limits: Format = BY_REFERENCE): void {
    if (kind === 'missed' || !id) return this.tap.miss(count);
    if (from && seq > 0 && this.isDouble(`${from.router} ${id.toString()}`, seq)) return;
    const [message] = batch.count > 0 ? batch.decode(limits) : [];
    if (message instanceof Unreadable) return this.tap.miss(count);
    const sender = from ? withSender(id, from) : id;
    this.tap.push({
      kind,
      id: sender,
      value: valueOf(message),
      headers: headersOf(message),
      count,
      bytes: size,
    });
  }

  private isDouble(key: string, seq: number): boolean {
    if (seq <= (this.latest.get(key) ?? this.older.get(key) ?? 0)) return true;
    if (this.latest.size >= REMEMBERED) [this.older, this.latest] = [this.latest, new Map<string, number>()];
    this.latest.set(key, seq);
    return false;
  }
}
