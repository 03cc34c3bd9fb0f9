import type { Limits, Timeouts } from '@chanmesh/link';
import { resolveLimits, resolveTimeouts } from '@chanmesh/link/extension';
import type { Kind, PathKind, Router } from '@chanmesh/router';
import { checkKeys } from '@chanmesh/router/base';
import { neighboursOf } from './mesh.js';
import type { NeighbourSetup } from './peer/neighbour.js';
import type { Neighbours } from './peer/neighbours.js';
import { checkPeerOptions, PEER_OPTION_KEYS, type PeerOptions } from './policy/options.js';
import { onAbort } from './remote/on-abort.js';
import { type Proxy, proxyFor } from './remote/proxy.js';
import { checkGreeting } from './wire/greeting.js';
import { MemoryWire } from './wire/memory-wire.js';
import type { Wire } from './wire/wire.js';

/** The options of one end of `connect`. */
export interface ConnectOptions<K extends Kind = PathKind> extends PeerOptions<K> {
  /** What the other router may cost. A key that is left out keeps its default. */
  readonly limits?: Partial<Limits>;
  /** In milliseconds. A key that is left out keeps its default. */
  readonly timeouts?: Partial<Timeouts>;
  /** Ends the link at once, without draining. */
  readonly signal?: AbortSignal;
}

/** Options that concern only bytes and connections. They are let pass, so that one object can serve every kind of link. */
const MOOT_KEYS = ['codec', 'transforms', 'heartbeat', 'resumeTimeout', 'reconnect', 'wait'];

/** Links two routers in one process. Values pass by reference. Resolves once namespaces are exchanged. */
export async function connect<K extends Kind>(
  a: Router<K>,
  b: Router<K>,
  optionsForA: NoInfer<ConnectOptions<K>> = {},
  optionsForB: NoInfer<ConnectOptions<K>> = {},
): Promise<[Proxy, Proxy]> {
  const sides = [neighboursOf(a), neighboursOf(b)] as const;
  const wire = new MemoryWire(sides[0].clock);
  const setups = [
    setupFor(sides[0], sides[1], wire, optionsForA),
    setupFor(sides[1], sides[0], wire.other, optionsForB),
  ];
  const ends = sides.map((side, index) => side.attach(setups[index]!));

  for (const [index, { signal }] of [optionsForA, optionsForB].entries()) {
    const end = ends[index]!;
    void end.closed.then(onAbort(signal, (error) => end.abort(error)));
  }
  await Promise.all(ends.map((end) => end.ready));
  return [proxyFor(ends[0]!), proxyFor(ends[1]!)];
}

function setupFor<K extends Kind>(
  side: Neighbours,
  other: Neighbours,
  wire: Wire,
  options: ConnectOptions<K>,
): NeighbourSetup {
  checkKeys('the options of connect', options, [
    ...PEER_OPTION_KEYS,
    'limits',
    'timeouts',
    'signal',
    ...MOOT_KEYS,
  ]);
  checkPeerOptions(options);
  options.signal?.throwIfAborted();
  side.checkOpen();
  return {
    wire,
    greeting: checkGreeting(other.greeting, side.greeting),
    options: { ...(options as PeerOptions<Kind>), shareLogs: options.shareLogs ?? true },
    limits: resolveLimits(options.limits),
    timeouts: resolveTimeouts(options.timeouts),
    info: { transport: 'memory' },
  };
}
