import type { Id, Kind, MessageHeaders, PathKind } from '@chanmesh/router';
import { ChanmeshError, checkChoice, checkCount } from '@chanmesh/router/base';
import { MAX_WINDOW } from '../credit/windows.js';
import type { Filter } from './filter.js';
import type { Translator } from './translator.js';

/** How one end of a link treats the other. */
export interface PeerOptions<K extends Kind = PathKind> {
  /** Which ids may cross, as `globFilter` says. Default: all. */
  readonly filter?: Filter<K>;
  /** Renames ids as they cross, as `mount` does. Default: both ends use the same names. */
  readonly translator?: Translator<K>;
  /** `false` makes the link carry only this router's own senders and receivers. Default `true`. */
  readonly relay?: boolean;
  /** Lets the peer receive `sys.log` and `sys.fault`. Default `true` for `connect`, else `false`. */
  readonly shareLogs?: boolean;
  /** The most messages in flight from one sender to one receiver. Default 8,192. */
  readonly window?: number;
  /**
   * What happens when the peer does not keep up with broadcasts. By default a sender waits for it. So does `publish`, once
   * the peer's backlog is full, unless that would hold up other receivers: then the link is closed.
   */
  readonly overflow?: 'wait' | 'drop-oldest' | 'close';
  /** Lets the peer see senders' `from.identity`. Default `false` for `listen`, else `true`. */
  readonly shareIdentities?: boolean;
  /** Takes the peer's word for the identities of those behind it, as for another hub. Default `false` for `listen` and for a peer that has an identity here, else `true`. */
  readonly trusted?: boolean;
  /** The link's own name in logs, faults and `linksOf`, of up to 256 characters. The peer is not told. */
  readonly name?: string;
  /** Asked about each message from the peer, but not about copies for taps. Anything but `true` closes the link. */
  allowMessage?(value: unknown, id: Id<unknown, K>, headers?: MessageHeaders): boolean;
}

export const PEER_OPTION_KEYS = [
  'filter',
  'translator',
  'relay',
  'shareLogs',
  'shareIdentities',
  'trusted',
  'name',
  'window',
  'overflow',
  'allowMessage',
] as const satisfies readonly (keyof PeerOptions)[];

/** What a link passes on, with the defaults filled in. */
export function sharingOf({ relay = true, shareLogs = false }: Pick<PeerOptions, 'relay' | 'shareLogs'>): {
  relay: boolean;
  shareLogs: boolean;
} {
  return { relay, shareLogs };
}

export function checkPeerOptions<K extends Kind>(options: PeerOptions<K>): void {
  const { filter, translator, window, overflow } = options;
  if (filter !== undefined) {
    const methods = (['blockInward', 'blockOutward'] as const).filter((name) => filter?.[name] !== undefined);
    if (methods.length === 0 || !methods.every((name) => typeof filter[name] === 'function')) {
      throw invalid('filter needs a blockInward or blockOutward function. For patterns, use globFilter.');
    }
  }
  if (translator !== undefined) {
    if (
      !(['translateInward', 'translateOutward'] as const).every(
        (name) => typeof translator?.[name] === 'function',
      )
    ) {
      throw invalid(
        'translator needs translateInward and translateOutward functions. For a prefix, use mount.',
      );
    }
  }
  for (const [name, type] of [
    ['relay', 'boolean'],
    ['shareLogs', 'boolean'],
    ['shareIdentities', 'boolean'],
    ['trusted', 'boolean'],
    ['name', 'string'],
    ['allowMessage', 'function'],
  ] as const) {
    if (options[name] !== undefined && typeof options[name] !== type)
      throw invalid(`${name} must be a ${type}.`);
  }
  if ((options.name?.length ?? 0) > 256) throw invalid('name can have at most 256 characters.');
  if (window !== undefined && checkCount('window', window, 1) > MAX_WINDOW) {
    throw invalid(`window can be at most ${MAX_WINDOW}, but is ${window}.`);
  }
  if (overflow !== undefined) checkChoice('overflow', overflow, ['wait', 'drop-oldest', 'close']);
}

function invalid(message: string): ChanmeshError {
  return new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
