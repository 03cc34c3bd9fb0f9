import { type Id, type IdKind, intId, type Kind, msgId, pathId, strId } from '@chanmesh/router';
import { mistake } from '../failure.js';

const KINDS: Readonly<Record<string, unknown>> = { path: pathId, str: strId, int: intId, msg: msgId };

export function idKind(name = 'path'): IdKind<Kind> {
  return KINDS[name] as IdKind<Kind>;
}

const INTEGER = /^-?\d+$/;
const PART = String.raw`("(?:[^"\\]|\\.)*"|[^:"]+)`;
const FAMILY_AND_TAG = new RegExp(`^${PART}:${PART}$`);

/** Reads an id in the form in which ids of its kind are printed. */
export function parseId(text: string, kind = 'path'): Id {
  if (kind === 'int') {
    if (!INTEGER.test(text)) throw mistake(`With --ids int, an id is a whole number; not "${text}".`);
    return intId(Number(text));
  }
  if (kind === 'msg') {
    const [, family, tag] = FAMILY_AND_TAG.exec(text) ?? [];
    if (!family || !tag) throw mistake(`With --ids msg, an id is FAMILY:TAG, such as 3:7; not "${text}".`);
    return msgId(parsePart(family), parsePart(tag));
  }
  return idKind(kind)(text);
}

function parsePart(text: string): string | number {
  if (INTEGER.test(text)) return Number(text);
  return text.startsWith('"') ? (JSON.parse(text) as string) : text;
}
