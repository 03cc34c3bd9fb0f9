import type { Codec } from '@chanmesh/link';
import { resolveCodec, withDefaults } from '@chanmesh/link/extension';
import type { Filter, Translator } from '@chanmesh/proxy';
import { checkPeerOptions } from '@chanmesh/proxy/extension';
import type { Kind, PathKind } from '@chanmesh/router';
import { ChanmeshError, checkKeys } from '@chanmesh/router/base';

/** What a bridge holds at most. NATS has no back-pressure, so these bound its queues. */
export interface NatsLimits {
  /** Messages or calls that may wait for one receiver or server. Later ones are dropped. Default 250,000. */
  readonly pendingMessages: number;
  /** The same in bytes. Default 64 MiB. */
  readonly pendingBytes: number;
  /** Bytes sent that the NATS server has not confirmed. Past it, senders wait. Default 1 MiB. */
  readonly unconfirmedBytes: number;
  /** Calls that await a reply from NATS. Past it, calls wait. Default 100,000. */
  readonly calls: number;
}

/** Milliseconds, or Infinity. */
export interface NatsTimeouts {
  /** For a call over NATS to be answered, at either end. Default 30 s. */
  readonly call: number;
  /** For a closing bridge to finish what is under way. Default 5 s. */
  readonly drain: number;
}

/** The options of `bridgeNats`. */
export interface NatsBridgeOptions<K extends Kind = PathKind> {
  /** Subject tokens that go before every id, such as `acme.prod`. */
  readonly prefix?: string;
  /** Which ids may cross, as on a link. Default: all. */
  readonly filter?: Filter<K>;
  /** Renames ids as they cross, as on a link. */
  readonly translator?: Translator<K>;
  /** Default `'json'`. Every party on a subject must use the same. */
  readonly codec?: Codec | 'cbor' | 'json';
  /** Also carries the messages and calls of routers whose only link is to this one. Default `true`. */
  readonly relay?: boolean;
  /** Where replies are received. Default `_INBOX`. */
  readonly inboxPrefix?: string;
  /** A key that is left out keeps its default. */
  readonly limits?: Partial<NatsLimits>;
  /** In milliseconds. A key that is left out keeps its default. */
  readonly timeouts?: Partial<NatsTimeouts>;
}

export interface Settings {
  readonly prefix: string | undefined;
  readonly inboxPrefix: string;
  readonly codec: Codec;
  readonly relay: boolean;
  readonly limits: NatsLimits;
  readonly timeouts: NatsTimeouts;
}

const KEYS = ['prefix', 'filter', 'translator', 'codec', 'relay', 'inboxPrefix', 'limits', 'timeouts'];
const MAX_PREFIX_LENGTH = 256;

const DEFAULT_LIMITS: NatsLimits = {
  pendingMessages: 250_000,
  pendingBytes: 64 * 2 ** 20,
  unconfirmedBytes: 2 ** 20,
  calls: 100_000,
};

const DEFAULT_TIMEOUTS: NatsTimeouts = { call: 30_000, drain: 5000 };

export function resolveOptions(options: NatsBridgeOptions<Kind>): Settings {
  checkKeys('the options of bridgeNats', options, KEYS);
  checkPeerOptions(options);
  const { prefix, inboxPrefix = '_INBOX', codec = 'json', relay = true } = options;
  return {
    prefix: prefix === undefined ? undefined : checkPrefix('prefix', prefix),
    inboxPrefix: checkPrefix('inboxPrefix', inboxPrefix),
    codec: resolveCodec(codec),
    relay,
    limits: withDefaults('limits', DEFAULT_LIMITS, options.limits),
    timeouts: withDefaults('timeouts', DEFAULT_TIMEOUTS, options.timeouts),
  };
}

function checkPrefix(option: string, prefix: unknown): string {
  const isToken = (token: string): boolean => /^[!-~]+$/.test(token) && !/[*>]/.test(token);
  if (typeof prefix === 'string' && prefix.length <= MAX_PREFIX_LENGTH && prefix.split('.').every(isToken))
    return prefix;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `${option} must be a subject such as "acme.prod": up to ${MAX_PREFIX_LENGTH} printable ASCII characters, with no space, wildcard or empty token.`,
  );
}
