// The ids that the server and the pages share. No value names its sender: the server puts that in `id.from`.
import { type Id, pathId, type PathKind } from '@chanmesh/router';
import { defineCall } from '@chanmesh/rpc';
import * as z from 'zod/mini';

export const ROOMS = ['lobby', 'games', 'help'] as const;
export const NAME = /^[a-z0-9]{1,16}$/;

// A page can send anything, so what comes from one is checked against a schema.
const text = z.string().check(z.minLength(1), z.maxLength(500));
const member = z.object({ typing: z.boolean() });
const ban = z.object({ name: z.string().check(z.regex(NAME)), place: z.enum([...ROOMS, 'server']) });

export type Room = (typeof ROOMS)[number];
export type Member = z.infer<typeof member>;
export type Ban = z.infer<typeof ban>;

export interface Rules {
  readonly moderator?: string;
  readonly bans: readonly Ban[];
}

/** Published by pages. */
export const messagesIn = (room: Room): Id<string, PathKind> =>
  pathId(`/rooms/${room}/messages`, { schema: text });
export const inboxOf = (name: string): Id<string, PathKind> => pathId(`/inboxes/${name}`, { schema: text });

/** Held by each page, for as long as it is open or shows the room. */
export const ONLINE = pathId<null>('/online');
export const membersOf = (room: Room): Id<Member, PathKind> =>
  pathId(`/rooms/${room}/members`, { schema: member });

/** Held by the server. */
export const RULES = pathId<Rules>('/rules');

/** Served by the server, for the moderator. */
export const SET_BAN = defineCall('/set-ban', { args: z.extend(ban, { banned: z.boolean() }) });

export function isBanned({ bans }: Rules, name: string, place: Ban['place']): boolean {
  return bans.some((each) => each.name === name && each.place === place);
}
