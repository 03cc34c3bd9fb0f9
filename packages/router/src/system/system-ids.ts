import { ChanmeshError } from '../errors.js';
import { Id, type Kind } from '../ids/id.js';

export type SystemKind = Kind<'sys', string>;

/** Who is at the other end of a link. */
export interface PeerInfo {
  /** The random name that the peer's router gave itself. */
  readonly router: string;
  readonly name?: string;
  readonly transport: string;
  readonly address?: string;
  /** What `authenticate` said of the peer. */
  readonly identity?: unknown;
}

export interface LinkEvent {
  /** Absent when a connection failed before the peer was known. */
  readonly peer?: PeerInfo;
  readonly url?: string;
  readonly error?: Error;
  /** On `connect`: the link is an old one, going on over a new connection. */
  readonly resumed?: boolean;
}

export type LinkEventName = 'connect' | 'ready' | 'disconnect' | 'connError';

export type Priority = 'debug' | 'info' | 'warn' | 'error';
export const PRIORITIES: readonly Priority[] = ['debug', 'info', 'warn', 'error'];

export interface LogRecord {
  readonly priority: Priority;
  readonly source: string;
  readonly info: unknown;
  /** Milliseconds since 1970. */
  readonly timestamp: number;
}

export interface Fault {
  readonly source: string;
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

export interface SystemIds<K extends Kind = Kind> {
  /** A peer passed the handshake, or an interrupted link resumed. */
  readonly connect: Id<LinkEvent, SystemKind>;
  /** A new link has exchanged namespaces. */
  readonly ready: Id<LinkEvent, SystemKind>;
  /** A link is over. */
  readonly disconnect: Id<LinkEvent, SystemKind>;
  /** A dial, a handshake or a connection failed. */
  readonly connError: Id<LinkEvent, SystemKind>;
  /** An id got its first sender, or lost its last; local and remote senders count apart. */
  readonly pub: Id<Id<unknown, K>, SystemKind>;
  readonly unpub: Id<Id<unknown, K>, SystemKind>;
  /** An id got its first receiver, or lost its last. */
  readonly sub: Id<Id<unknown, K>, SystemKind>;
  readonly unsub: Id<Id<unknown, K>, SystemKind>;
  readonly log: Id<LogRecord, SystemKind>;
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
