import { ChanmeshError, printable } from '@chanmesh/router/base';

/** How a router introduces itself in the handshake. */
export interface Greeting {
  /** Random, and new each time the router is made. */
  readonly router: string;
  readonly name?: string;
  /** The name of its kind of id. */
  readonly ids: string;
  /** The latest version of the mesh protocol that it speaks. Absent for version 1. */
  readonly mesh?: number;
}

export const MESH_VERSION = 3;

export function isRouterName(text: unknown): text is string {
  return typeof text === 'string' && /^[\w-]{1,64}$/.test(text);
}

/** Returns the peer's greeting, or throws the reason why the two routers cannot link. */
export function checkGreeting(value: unknown, own: Greeting): Greeting {
  const { router, name, ids, mesh } = (value ?? {}) as Record<string, unknown>;
  const isShortText = (text: unknown): text is string => typeof text === 'string' && text.length <= 256;
  if (!isRouterName(router) || !isShortText(ids) || !(name === undefined || isShortText(name))) {
    throw new ChanmeshError('ERR_HANDSHAKE', 'The other end is not a chanmesh router. Check the address.');
  }
  if (router === own.router) {
    throw new ChanmeshError('ERR_SELF_LINK', 'A router cannot link to itself. Link it to another router.');
  }
  if (ids !== own.ids) {
    const message = `One router has ${own.ids} ids and the other ${printable(ids)} ids. Give both the same ids option.`;
    throw new ChanmeshError('ERR_ID_KIND', message);
  }
  return { router, ids, ...(name !== undefined && { name }), ...(typeof mesh === 'number' && { mesh }) };
}
