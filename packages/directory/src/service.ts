import type { Id, Kind, PathKind, PeerInfo, Router } from '@chanmesh/router';
import { ChanmeshError, checkCount, checkKeys } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import { type CallContext, type CallServer, serve } from '@chanmesh/rpc';
import { Condition } from './condition.js';
import { checkName, checkUrls, quoted } from './names.js';
import { DEFAULT_ID, MAX_TTL } from './protocol.js';
import { Registry } from './registry.js';

/** The options of `serveDirectory`. */
export interface DirectoryServiceOptions<K extends Kind = PathKind> {
  /** Where it is served. Default `/directory`. */
  readonly id?: Id<unknown, K> | K['value'];
  /** Default 100,000. */
  readonly maxNames?: number;
  /** Asked at each registration and renewal; only `true` allows it. `peer` is undefined within this router. */
  readonly allowRegister?: (name: string, peer: PeerInfo | undefined) => boolean;
}

const MAX_OWNER_LENGTH = 64;

/** Serves a directory on `router`. It keeps nothing on disk: after a restart, holders register again. */
export function serveDirectory<K extends Kind = PathKind>(
  router: Router<K>,
  options: DirectoryServiceOptions<NoInfer<K>> = {},
): CallServer<K> {
  checkKeys('the options of serveDirectory', options, ['id', 'maxNames', 'allowRegister']);
  const { id = DEFAULT_ID, maxNames = 100_000, allowRegister = () => true } = options;
  if (typeof allowRegister !== 'function') throw invalid('allowRegister must be a function.');
  const registry = new Registry(portOf(router).clock, checkCount('maxNames', maxNames, 1));

  const server = serve<unknown, unknown, K>(router, id, (request, context) => {
    const { op, name, urls, owner, ttl } = Object(request) as Record<string, unknown>;
    switch (op) {
      case 'register':
        if (allowRegister(checkName(name), context.peer) !== true) {
          throw new ChanmeshError(
            'ERR_AUTH',
            `The directory does not let this peer register ${quoted(checkName(name))}.`,
          );
        }
        return registry.register(checkName(name), checkUrls(urls), checkOwner(owner), checkTtl(ttl));
      case 'unregister':
        return registry.unregister(checkName(name), checkOwner(owner));
      case 'lookup':
        return registry.lookup(checkName(name)) ?? null;
      case 'watch':
        return states(registry, checkName(name), context);
      case 'attend':
        // Nobody can hold the empty name, so this yields once and then lasts as long as the service.
        return states(registry, '', context);
      default:
        throw new ChanmeshError(
          'ERR_UNSUPPORTED',
          'The directory knows no such request. Use the Directory class.',
        );
    }
  });
  const close = (): Promise<void> => server.close().then(() => registry.clear());
  return { id: server.id, close, [Symbol.asyncDispose]: close };
}

/** The URLs of `name` now and after each change. A slow reader skips to the latest. */
async function* states(
  registry: Registry,
  name: string,
  { signal, closing }: CallContext,
): AsyncIterable<unknown> {
  const condition = new Condition();
  let changed = true;
  const unwatch = registry.watch(name, () => {
    changed = true;
    condition.notifyAll();
  });
  signal.addEventListener('abort', () => condition.notifyAll());
  try {
    while (!signal.aborted && !closing.aborted) {
      if (!changed) {
        await condition.wait(closing);
      } else {
        changed = false;
        yield registry.lookup(name) ?? null;
      }
    }
  } finally {
    unwatch();
  }
}

function checkOwner(owner: unknown): string {
  if (typeof owner === 'string' && owner.length > 0 && owner.length <= MAX_OWNER_LENGTH) return owner;
  throw invalid(`owner must be a string of 1 to ${MAX_OWNER_LENGTH} characters.`);
}

function checkTtl(ttl: unknown): number {
  if (typeof ttl === 'number' && ttl >= 1 && ttl <= MAX_TTL) return ttl;
  throw invalid(`ttl must be 1 to ${MAX_TTL} milliseconds.`);
}

function invalid(message: string): ChanmeshError {
  return new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
