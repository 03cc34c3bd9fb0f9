import { dial, listen } from '@chanmesh/node';
import { TCP } from '../loopback.js';
import type { Scene } from './scene.js';

export const SITE_KINDS = ['leaf', 'relay'] as const;
export type SiteKind = (typeof SITE_KINDS)[number];

/** A site's `gateway` is to dial the hub, and its `device` publishes and subscribes. In a leaf they are one router. */
export async function newSite(scene: Scene, name: string, kind: SiteKind) {
  const gateway = scene.router(name);
  if (kind === 'leaf') return { gateway, device: gateway, routers: [gateway] };
  const device = scene.router(`${name}'s device`);
  await dial(device, (await listen(gateway, TCP)).url);
  return { gateway, device, routers: [gateway, device] };
}
