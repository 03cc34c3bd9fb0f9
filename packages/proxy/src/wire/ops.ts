// The messages of the mesh protocol. docs/internals/wire-mesh.md says what each means.
import type { Codec } from '@chanmesh/link';
import type { Addresses } from './addresses.js';
import type { Batch } from './batch.js';
import type { Claims } from './claims.js';

const ROSTER = {
  complete: 'extra',
  names: 'extraTexts',
  keys: 'extraUints',
  counts: 'extraUints',
  own: 'extraTexts',
} as const;

/** Each message's fields in wire order. `CODES` has its code. */
export const FIELDS = {
  done: { tickets: 'uints', failed: 'uints' },
  wants: { flags: 'uint' },
  interest: { id: 'text' },
  disinterest: { id: 'text' },
  offer: {
    label: 'uint',
    serial: 'uint',
    flags: 'uint',
    window: 'uint',
    id: 'text',
    type: 'text',
    path: 'texts',
    searching: 'extra',
    claims: 'claims',
  },
  withdraw: { label: 'uint', ended: 'flag' },
  probe: { label: 'uint', searching: 'extra' },
  sweep: { serial: 'uint' },
  closing: {},
  data: { label: 'uint', seq: 'uint', batch: 'batch' },
  join: {
    route: 'uint',
    label: 'uint',
    token: 'uint',
    attempt: 'uint',
    resuming: 'flag',
    key: 'uint',
    room: 'uint',
    type: 'text',
    messageSize: 'uint',
    nesting: 'uint',
    abilities: 'extra',
    hub: 'extra',
    server: 'extraText',
    claims: 'claims',
  },
  bound: {
    route: 'uint',
    seq: 'uint',
    messageSize: 'uint',
    nesting: 'uint',
    skipped: 'extra',
    hears: 'extra',
  },
  live: { route: 'uint', on: 'flag' },
  direct: { route: 'uint', note: 'flag', seq: 'uint', batch: 'batch' },
  credit: { route: 'uint', note: 'flag', received: 'uint', consumed: 'uint', limit: 'uint', bytes: 'uint' },
  want: { route: 'uint', seq: 'uint', leaving: 'flag' },
  recall: { route: 'uint' },
  recalled: { route: 'uint', limit: 'uint' },
  poll: { route: 'uint' },
  lag: { route: 'uint' },
  drain: { route: 'uint' },
  cut: { route: 'uint' },
  end: { route: 'uint', seq: 'uint', cut: 'flag' },
  close: { route: 'uint', reason: 'uint' },
  stalled: { label: 'uint', on: 'flag' },
  away: { route: 'uint', on: 'flag' },
  // From here on, version 2: the bus. docs/internals/wire-bus.md says what each means.
  status: { flags: 'uint', link: 'uint', grant: 'extra' },
  subscribe: { id: 'text' },
  unsubscribe: { id: 'text' },
  run: {
    urgent: 'flag',
    path: 'texts',
    claims: 'claims',
    type: 'text',
    addresses: 'addresses',
    batch: 'batch',
  },
  ack: { received: 'uint', paused: 'flag', open: 'uints', parked: 'uints', finished: 'uints' },
  hurry: {},
  lost: { runs: 'uints', reason: 'uint', type: 'text', only: 'extraUints' },
  gap: {
    serial: 'uint',
    id: 'text',
    count: 'uint',
    families: 'texts',
    path: 'texts',
    names: 'extraTexts',
    counts: 'extraUints',
    spared: 'extraTexts',
  },
  idle: {},
  waiting: { id: 'text' },
  trim: {},
  links: {
    router: 'text',
    version: 'uint',
    flags: 'uint',
    bridges: 'uint',
    peers: 'texts',
    edges: 'uints',
    absent: 'extraUints',
    holding: 'extraUints',
  },
  flush: { serial: 'uint', depth: 'uint', toward: 'extraText' },
  // Absent peers, jobs and restarts.
  almost: { tickets: 'uints' },
  silent: { route: 'uint', on: 'flag' },
  progress: { route: 'uint', received: 'uint', started: 'uint', slots: 'uint', open: 'uints' },
  failed: { route: 'uint', seq: 'uint', started: 'flag', code: 'text', message: 'text' },
  forget: { route: 'uint', seq: 'uint' },
  leaving: { others: 'flag' },
  moved: { router: 'text' },
  staying: { returns: 'flag' },
  parting: {
    whole: 'flag',
    receivers: 'uint',
    publishers: 'uint',
    roles: 'uint',
    absent: 'extra',
    ...ROSTER,
    cutOff: 'extraTexts',
    doubts: 'extraTexts',
  },
  returning: {
    router: 'text',
    receivers: 'uint',
    publishers: 'uint',
    roles: 'uint',
    ...ROSTER,
    grant: 'extra',
  },
  welcome: { whole: 'flag' },
  // For a bridge that acts for a leaf.
  serves: { id: 'text', on: 'flag' },
  weight: { route: 'uint', count: 'uint' },
  // Credentials that expire.
  renew: {},
  token: { token: 'text' },
  // Held state, and listings. docs/internals/wire-state.md says what each means.
  watch: { id: 'text', on: 'flag' },
  held: { records: 'bytes' },
  sync: { serial: 'uint', pull: 'flag' },
  resend: {},
  list: { request: 'uint', serial: 'uint', plain: 'flag', path: 'texts' },
  listed: { request: 'uint', role: 'uint', ids: 'texts' },
  // From here on, version 3.
  behind: { run: 'uint', only: 'uints' },
  mute: { name: 'text', on: 'flag' },
  doubt: { serial: 'uint', names: 'texts' },
  needs: { id: 'text', on: 'flag' },
  // Taps and questions. docs/internals/wire-taps.md says what each means.
  tap: {
    number: 'uint',
    serial: 'uint',
    variant: 'uint',
    counts: 'flag',
    rate: 'uint',
    path: 'texts',
    names: 'texts',
  },
  untap: { number: 'uint' },
  copy: {
    tap: 'uint',
    cost: 'uint',
    kind: 'uint',
    id: 'text',
    origin: 'text',
    claims: 'claims',
    hops: 'uint',
    seq: 'uint',
    count: 'uint',
    size: 'uint',
    batch: 'batch',
  },
  copied: { cost: 'uint' },
  question: { number: 'uint', text: 'text' },
  answer: { number: 'uint', text: 'text' },
} as const satisfies Record<string, Record<string, keyof FieldTypes>>;

export interface FieldTypes {
  uint: number;
  /** These four are what later versions have added at the end. Each is left out if it is 0 or empty and nothing follows. */
  extra: number;
  extraText: string;
  extraUints: readonly number[];
  extraTexts: readonly string[];
  /** Left out if there are none and nothing follows. */
  claims: Claims | undefined;
  flag: boolean;
  text: string;
  uints: number[];
  texts: readonly string[];
  addresses: Addresses;
  batch: Batch;
  /** The rest of the message. */
  bytes: Uint8Array;
}

type Fields = typeof FIELDS;
type Extra<Layout> = {
  [F in keyof Layout]: Layout[F] extends `extra${string}` | 'claims' ? F : never;
}[keyof Layout];
type Values<Layout> = { -readonly [F in keyof Layout]: FieldTypes[Layout[F] & keyof FieldTypes] };
export type OpName = keyof Fields;

export type Op<Name extends OpName = OpName> = {
  [N in Name]: {
    op: N;
    /** If not 0, the peer returns this in a `done` once all that follows from the message has happened. */
    ticket?: number;
    /** On `join` and `bound`, within a process: the codec of the nearest link that encodes. */
    codec?: Codec;
  } & Values<Omit<Fields[N], Extra<Fields[N]>>> &
    Partial<Values<Pick<Fields[N], Extra<Fields[N]>>>>;
}[Name];

/** The messages that travel along an established route. */
export type RouteOp = Exclude<Extract<Op, { route: number }>, { op: 'join' }>;

export type StateOp = Op<'watch' | 'held' | 'sync' | 'resend'>;

/** Flags of `status`. */
export const Status = {
  relay: 1,
  everything: 2,
  coarse: 4,
  carrying: 8,
  synced: 16,
  streamsOnly: 32,
  bridged: 64,
  folds: 128,
  aliases: 256,
  discards: 512,
  holding: 1024,
  needs: 2048,
  uneven: 4096,
} as const;

/** Comes before the id in a `subscribe` or `needs` that tells of a server. Alone, it stands for any id. */
export const CALLS = '?';

/** Flags of `links`. */
export const RouterFlags = {
  changing: 1,
  repairing: 2,
  streamsOnly: 4,
  receives: 8,
  publishes: 16,
  listsAbsent: 32,
  hidesServers: 64,
  closing: 128,
} as const;

/** Values of `depth` in `flush`. */
export const Depth = { relays: 0, patient: 1, brief: 2, everyone: 3 } as const;

/** Reasons of `lost`. */
export const Loss = { cutOff: 0, unencodable: 1, typeClash: 2 } as const;

/** Flags of `wants`. */
export const Wants = {
  allOffers: 1,
  interests: 2,
  logs: 4,
  soleLink: 8,
  bridged: 16,
  moving: 32,
  listens: 64,
} as const;

/** Flags of `offer`. */
export const Traits = {
  broadcast: 1,
  transient: 2,
  duplex: 4,
  system: 8,
  retries: 16,
  keyed: 32,
  startsOnce: 64,
} as const;

/** Flags of `abilities` in `join`. A receiver that `passes` is a bridge, and `hub` then stands for its router. */
export const Abilities = { reports: 1, capped: 2, passes: 4 } as const;

/** The number of the router whose bridge joins, or 0 for any other receiver. */
export function hubOf({ abilities = 0, hub = 0 }: Op<'join'>): number {
  return abilities & Abilities.passes ? hub : 0;
}

/** Flags of `roles`. */
export const Roles = { receives: 1, publishes: 2 } as const;

/** Reasons of `close`. */
export const Reason = {
  done: 0,
  moved: 1,
  refused: 2,
  broken: 3,
  unrelayed: 4,
  forgotten: 5,
  untaken: 6,
} as const;

export function hasBatch(op: Op): op is Op<'run' | 'data' | 'direct' | 'copy'> {
  const name = op.op;
  return name === 'run' || name === 'data' || name === 'direct' || name === 'copy';
}
