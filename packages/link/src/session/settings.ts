import { ChanmeshError, checkChoice, checkCount } from '@chanmesh/router/base';
import type { AsyncTransform, Transform } from '../transform/transform.js';
import { type Limits, resolveLimits, resolveTimeouts, type Timeouts } from './limits.js';

/** A dialler presents its token, a listener checks it, and symmetric ends prove it to each other. */
export type Role = 'dialler' | 'listener' | 'symmetric';
export const ROLES: readonly Role[] = ['dialler', 'listener', 'symmetric'];

/** The options of whatever runs over a connection: a link between routers, or a multiplexer. */
export interface LinkOptions {
  /** Applied in order to each packet; both ends need the same. Give a function for one that keeps state per link. */
  readonly transforms?: readonly (Transform | AsyncTransform | (() => Transform | AsyncTransform))[];
  /** What the peer may cost. A key that is left out keeps its default. */
  readonly limits?: Partial<Limits>;
  /** In milliseconds. A key that is left out keeps its default. */
  readonly timeouts?: Partial<Timeouts>;
  /** Milliseconds between signs of life. A peer that misses two is cut off; 0 never does that. Default 10 s. */
  readonly heartbeat?: number;
  /** Milliseconds for which a link outlives its connection. The smaller of the two ends' applies. */
  readonly resumeTimeout?: number;
  /** A secret that both ends must have. */
  readonly token?: string;
}

export const LINK_OPTION_KEYS = [
  'transforms',
  'limits',
  'timeouts',
  'heartbeat',
  'resumeTimeout',
  'token',
] as const satisfies readonly (keyof LinkOptions)[];

/** LinkOptions, checked and with defaults. */
export interface LinkSettings {
  readonly role: Role;
  readonly transforms: readonly (AsyncTransform | (() => AsyncTransform))[];
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  readonly heartbeat: number;
  readonly resumeTimeout: number;
  readonly token: string | undefined;
}

const LONGEST_TOKEN = 8192;

export function checkToken(token: unknown): string {
  if (typeof token === 'string' && token !== '' && token.length <= LONGEST_TOKEN) return token;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `token must be a string of 1 to ${LONGEST_TOKEN} characters.`,
  );
}

export function resolveSettings(
  options: LinkOptions,
  role: Role,
  defaultResumeTimeout: number,
): LinkSettings {
  const { token, transforms = [], heartbeat = 10_000, resumeTimeout = defaultResumeTimeout } = options;
  if (token !== undefined) checkToken(token);
  if (typeof transforms?.map !== 'function') throw notTransforms();
  makeTransforms(transforms);
  return {
    role: checkChoice('role', role, ROLES),
    transforms,
    limits: resolveLimits(options.limits),
    timeouts: resolveTimeouts(options.timeouts),
    heartbeat: checkCount('heartbeat', heartbeat) === Infinity ? 0 : heartbeat,
    resumeTimeout: checkCount('resumeTimeout', resumeTimeout),
    token,
  };
}

/** The transforms for one new link. */
export function makeTransforms(given: LinkSettings['transforms']): AsyncTransform[] {
  return given.map((item) => {
    const made = (typeof item === 'function' ? item() : item) as Partial<AsyncTransform> | undefined;
    if (
      typeof made?.name !== 'string' ||
      typeof made.encode !== 'function' ||
      typeof made.decode !== 'function'
    ) {
      throw notTransforms();
    }
    return made as AsyncTransform;
  });
}

function notTransforms(): ChanmeshError {
  return new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    'transforms must be an array of { name, encode, decode } objects, or of functions that return one.',
  );
}
