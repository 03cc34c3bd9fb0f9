import type { Id, IdKind, Kind, MsgKind } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import {
  escapeSegment,
  idFromName,
  idToWire,
  parsePath,
  type PathSegment,
  restamp,
  toId,
} from '@chanmesh/router/extension';
import { plainNameOf, plainPathIn } from './plain-names.js';
import { covers, disguise, fromToken, toToken } from './tokens.js';

/** The tokens of a subject after the prefix. It may have NATS wildcards. */
export type Name = readonly string[];

/** What bridges say to each other, each under a subject of its own. */
export type Topic = 'tx' | 'rx' | 'one' | 'seek';

export const EVERYTHING: Name = ['>'];

const CONTROL = '_CM';
/** The server closes a connection on a protocol line over 4,096 bytes. Prefixes and stamps need the rest. */
const MAX_NAME_LENGTH = 3000;
/** Receivers announce themselves under the first few literal tokens of what they subscribe to. */
const ARRIVAL_DEPTH = 3;
const INTEGER = /^(?:0|-?[1-9]\d*)$/;

/** The mapping between ids and subjects. */
export class Subjects {
  private readonly head: string;
  private readonly inboxRoot: string;

  constructor(
    private readonly kind: IdKind<Kind>,
    prefix: string | undefined,
    inboxPrefix: string,
  ) {
    this.head = prefix === undefined ? '' : `${prefix}.`;
    this.inboxRoot = inboxPrefix.split('.')[0]!;
  }

  data(name: Name): string {
    return this.head + name.join('.');
  }

  control(topic: Topic, name: Name): string {
    return this.data([CONTROL, topic, ...name]);
  }

  /** Where the senders on a subject that `data` made put their notices. */
  noticesOn(subject: string): string {
    return this.control('tx', [subject.slice(this.head.length)]);
  }

  /** Where a round-robin sender's messages go. */
  group(serial: number): string {
    return this.control('one', [serial.toString(36)]);
  }

  /** Where a new receiver of `name` tells round-robin senders to ask again. */
  arrival(name: Name): string {
    const wildcard = name.findIndex((token) => token === '*' || token === '>');
    return this.control(
      'rx',
      name.slice(0, Math.min(wildcard < 0 ? ARRIVAL_DEPTH : wildcard, ARRIVAL_DEPTH)),
    );
  }

  /** Where the receivers that may match a sender of `name` announce themselves. */
  arrivalsFor(name: Name): string[] {
    const length = Math.min(name.length, ARRIVAL_DEPTH) + 1;
    return Array.from({ length }, (_, depth) => this.arrival(name.slice(0, depth)));
  }

  /** The name in a subject that `data` or, with a topic, `control` could have made. */
  nameIn(subject: string, topic?: Topic): Name | undefined {
    const tokens = subject.slice(this.head.length).split('.');
    const name = topic ? tokens.slice(2) : tokens;
    return this.isReserved(name[0]!) ? undefined : name;
  }

  /** The first token of the name in a subject that `data` made. */
  rootOf(subject: string): string {
    const end = subject.indexOf('.', this.head.length);
    return subject.slice(this.head.length, end < 0 ? undefined : end);
  }

  /** The name of a sender's id. Throws if it is too long. */
  nameOf(id: Id): Name {
    return this.namesFor(id)[0]!;
  }

  /** The subject of a concrete id that has `type`. Throws if it is too long. */
  subjectOf(id: Id, type: string | undefined): string {
    const name = id.kind === 'path' ? plainNameOf(id.toString()) : undefined;
    if (name !== undefined && !this.mayBeReserved(name, 0)) return this.head + name;
    return this.data(this.nameOf(restamp(id, { type }, 'local')));
  }

  /** The concrete id of a message on `subject`, unless that is reserved. Throws if there is none. */
  idIn(subject: string, type: string | undefined): Id | undefined {
    const path = this.kind.kind === 'path' ? plainPathIn(subject, this.head.length) : undefined;
    if (path !== undefined && !this.mayBeReserved(path, 1)) return idFromName(this.kind, path, type);
    const name = this.nameIn(subject);
    return name && this.idOf(name, type);
  }

  /** Names that together take in all that `id` matches, and perhaps more. Throws if one is too long. */
  namesFor(id: Id): Name[] {
    const names = this.spell(id).map(([first, ...rest]) => [
      this.isReserved(first!) ? disguise(first!) : first!,
      ...rest,
    ]);
    const typeLength = toToken(id.type ?? '').length;
    if (names.some((name) => name.join('.').length + typeLength > MAX_NAME_LENGTH)) {
      const message = `${id.toString().slice(0, 100)}... cannot cross NATS: escaped, it and its type have over ${MAX_NAME_LENGTH} characters. Shorten it.`;
      throw new ChanmeshError('ERR_LIMIT', message, { id: id.toString() });
    }
    return withoutCovered(names);
  }

  /** The concrete id that a name stands for. Throws if there is none. */
  idOf(name: Name, type: string | undefined): Id {
    const id = toId(this.kind, this.read(name));
    if (id.isPattern) throw new SyntaxError('it names a pattern');
    return restamp(id, { type }, 'remote');
  }

  /** Tokens that belong to NATS or to the bridge when they come first. */
  private isReserved(token: string): boolean {
    if (token === CONTROL) return true;
    return this.head === '' && (token.startsWith('$') || token === '_INBOX' || token === this.inboxRoot);
  }

  /** For a plain name or path, whose first token is at `start`. */
  private mayBeReserved(text: string, start: number): boolean {
    const first = text[start];
    return first === '_' || (first === this.inboxRoot[0] && text.startsWith(this.inboxRoot, start));
  }

  private spell(id: Id): Name[] {
    switch (id.kind) {
      case 'path':
        return parsePath(id.value as string).flatMap(widen);
      case 'int':
      case 'str':
        return [[toToken(String(id.value))]];
      case 'msg': {
        const { family, tag } = id.value as MsgKind['value'];
        return [[spellPart(family), spellPart(tag)]];
      }
      default:
        return [[id.isPattern ? '*' : toToken(idToWire(id))]];
    }
  }

  private read(name: Name): unknown {
    const { kind } = this.kind;
    if (kind === 'path') return `/${name.map((token) => escapeSegment(fromToken(token))).join('/')}`;
    if (name.length !== (kind === 'msg' ? 2 : 1)) throw new SyntaxError('it has the wrong number of tokens');
    if (kind === 'msg') return { family: readPart(name[0]!), tag: readPart(name[1]!) };
    return kind === 'str' ? fromToken(name[0]!) : JSON.parse(fromToken(name[0]!));
  }
}

/** A name as one text. */
export function keyOf(name: Name): string {
  return name.join('.');
}

export function withoutCovered(names: readonly Name[]): Name[] {
  let kept: Name[] = [];
  for (const name of names) {
    if (kept.some((wider) => covers(wider, name))) continue;
    kept = [...kept.filter((narrower) => !covers(name, narrower)), name];
  }
  return kept;
}

/** NATS has only whole-token wildcards, and its `>` comes last and takes at least one token. */
function widen(segments: readonly PathSegment[]): Name[] {
  const globstar = segments.findIndex(({ type }) => type === 'globstar');
  const fixed = globstar < 0 ? segments : segments.slice(0, globstar);
  const tokens = fixed.map((segment) => (segment.type === 'literal' ? toToken(segment.text) : '*'));
  if (globstar < 0) return [tokens];
  const mayEndHere = globstar > 0 && globstar === segments.length - 1;
  return mayEndHere ? [tokens, [...tokens, '>']] : [[...tokens, '>']];
}

function spellPart(part: number | string): string {
  if (part === '') return '%';
  return typeof part === 'string' && INTEGER.test(part) ? disguise(part) : toToken(String(part));
}

function readPart(token: string): number | string {
  if (token === '%') return '';
  return INTEGER.test(token) ? Number(token) : fromToken(token);
}
