import { ChanmeshError } from '../errors.js';
import { Id, type Kind } from '../ids/id.js';

/** The kind of the ids in `router.sys`, which a router of any kind accepts. */
export type SystemKind = Kind<'sys', string>;

/** Who is at the other end of a link. */
export interface PeerInfo {
  /** The random name that the peer's router gave itself. */
  readonly router: string;
  /** The `name` option of the peer's router. It is a claim, and need not be unique. */
  readonly name?: string;
  /** How the link is carried, such as `'tcp'` or `'wss'`. */
  readonly transport: string;
  /** Where the peer's end of the connection is, if the transport knows. */
  readonly address?: string;
  /** What `authenticate` said of the peer. */
  readonly identity?: string;
}

/** What `sys.connect`, `sys.ready`, `sys.disconnect` and `sys.connError` carry. */
export interface LinkEvent {
  /** Absent when a connection failed before the peer was known. */
  readonly peer?: PeerInfo;
  /** The link's own `name` option, if it has one. */
  readonly link?: string;
  /** The URL concerned, if the link or attempt has one. */
  readonly url?: string;
  /** Why it failed or ended. Absent after an orderly close. */
  readonly error?: Error;
  /** On `connect`: the link is an old one, going on over a new connection. */
  readonly resumed?: boolean;
}

export type LinkEventName = 'connect' | 'ready' | 'disconnect' | 'connError';

/** How much a log record matters, from least to most. */
export type Priority = 'debug' | 'info' | 'warn' | 'error';
export const PRIORITIES: readonly Priority[] = ['debug', 'info', 'warn', 'error'];

/** One entry of a log, as it arrives on `sys.log`. */
export interface LogRecord {
  /** How much it matters. */
  readonly priority: Priority;
  /** The source of its `Logger`, or the name of the router that logged its own doings. */
  readonly source: string;
  /** Any value. To reach another router it must suit the link's codec. */
  readonly info: unknown;
  /** Milliseconds since 1970. */
  readonly timestamp: number;
}

/** A failure that no caller could be told of, as it arrives on `sys.fault`. */
export interface Fault {
  /** Who raised it: the router's name, `'router'` if it has none, or the source of a `FaultRaiser`. */
  readonly source: string;
  /** What failed. One from chanmesh has a `code`, and may have the `id` concerned and a `count` of messages. */
  readonly error: Error & { readonly code?: string; readonly id?: string; readonly count?: number };
  /** Milliseconds since 1970. */
  readonly timestamp: number;
}

export function checkSource(source: string): string {
  if (typeof source === 'string') return source;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    'The second argument must be a string that names the source.',
  );
}

/** The ids in `router.sys`. A program may receive on all of them, and send only on `log` and `fault`. */
export interface SystemIds<K extends Kind = Kind> {
  /** A peer passed the handshake, or an interrupted link resumed. */
  readonly connect: Id<LinkEvent, SystemKind>;
  /** A new link has exchanged namespaces. */
  readonly ready: Id<LinkEvent, SystemKind>;
  /** A link is over. */
  readonly disconnect: Id<LinkEvent, SystemKind>;
  /** A dial, a handshake or a connection failed. */
  readonly connError: Id<LinkEvent, SystemKind>;
  /** An id got its first sender; local and remote senders count apart. */
  readonly pub: Id<Id<unknown, K>, SystemKind>;
  /** An id lost its last sender. */
  readonly unpub: Id<Id<unknown, K>, SystemKind>;
  /** An id got its first receiver. */
  readonly sub: Id<Id<unknown, K>, SystemKind>;
  /** An id lost its last receiver. */
  readonly unsub: Id<Id<unknown, K>, SystemKind>;
  /** The records of each `Logger`, of a named router itself, and of peers that share their logs. */
  readonly log: Id<LogRecord, SystemKind>;
  /** Failures that no caller could be told of. One that nobody receives is printed. */
  readonly fault: Id<Fault, SystemKind>;
}

function systemId<T>(name: keyof SystemIds): Id<T, SystemKind> {
  // Only logs and faults ever leave a router, so a peer has no way to speak on the others.
  const scope = name === 'log' || name === 'fault' ? 'global' : 'local';
  return new Id<T, SystemKind>('sys', name, `sys.${name}`, false, { scope }, 'local');
}

export const systemIds: SystemIds = Object.freeze<SystemIds>({
  connect: systemId('connect'),
  ready: systemId('ready'),
  disconnect: systemId('disconnect'),
  connError: systemId('connError'),
  pub: systemId('pub'),
  unpub: systemId('unpub'),
  sub: systemId('sub'),
  unsub: systemId('unsub'),
  log: systemId('log'),
  fault: systemId('fault'),
});

export function isSystemId(id: unknown): id is Id<unknown, SystemKind> {
  return id instanceof Id && id.kind === 'sys';
}
