import { type Id, type IdKind, type Kind, type PathKind, pathTemplate } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import { createIndex, PathFolder, toId } from '@chanmesh/router/extension';
import { attempt } from './attempt.js';

/**
 * A list of patterns, path templates and ids, of which the first that matches names a span. A template may be given as
 * text, such as `'/orders/:id'`. Or a function that gives the name for an id, and `undefined` to have it folded.
 */
export type SpanPatterns<K extends Kind = PathKind> =
  | readonly (K['value'] | Id<unknown, K> | { readonly pattern: Id<unknown, K> })[]
  | ((id: Id<unknown, K>) => string | undefined);

type Naming = (id: Id) => string | undefined;

/** Finds what stands for an id in the names of spans, of which there must be few. */
export class SpanNames {
  private readonly given: Naming;
  private readonly folder = new PathFolder();

  constructor(kind: IdKind<Kind>, patterns: SpanPatterns<Kind>) {
    this.given = typeof patterns === 'function' ? guarded(patterns) : firstMatching(kind, patterns);
  }

  /** `undefined` if nothing can. `attached` is the id or pattern of the receiver that has the message. */
  patternFor(id: Id, attached: Id = id): string | undefined {
    const pattern = this.given(id) ?? this.fold(attached);
    return pattern && printable(pattern);
  }

  /** A receiver's pattern is folded too, since it may be one such as `/orders/7/*`. */
  private fold({ kind, value }: Id): string | undefined {
    if (kind === 'path') return this.folder.fold(value as string);
    // Nothing tells whether a number is a kind of message or somebody's account.
    return kind === 'str' ? this.foldText(value as string) : undefined;
  }

  private foldText(text: string): string {
    const separator = separatorIn(text);
    const path = `/${text.replaceAll('*', '\\*').replaceAll(separator, '/')}`;
    return this.folder.fold(path).slice(1).replaceAll('/', separator);
  }
}

/** A mail address stays whole, so that the folder knows it for one. */
function separatorIn(text: string): string {
  if (text.includes('/')) return '/';
  return text.includes(':') || text.includes('@') ? ':' : '.';
}

function guarded(naming: Naming): Naming {
  return (id) => {
    const name: unknown = attempt('name a span', () => naming(id));
    return typeof name === 'string' && name !== '' ? name : undefined;
  };
}

function firstMatching(kind: IdKind<Kind>, patterns: unknown): Naming {
  if (!Array.isArray(patterns))
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'patterns must be an array or a function.');
  const index = createIndex<Kind, number>(kind);
  const names = patterns.map((given: unknown, place) => {
    const { id, name } = readPattern(kind, given);
    index.add(id, place);
    return name;
  });
  return (id) => {
    const places = index.matching(id);
    return places.length > 0 ? names[Math.min(...places)] : undefined;
  };
}

function readPattern(kind: IdKind<Kind>, given: unknown): { id: Id; name: string } {
  if (kind.kind === 'path' && typeof given === 'string' && given.includes('/:'))
    return { id: pathTemplate(given).pattern, name: given };
  const id = toId(kind, typeof given === 'function' && 'pattern' in given ? given.pattern : given);
  return { id, name: id.toString() };
}
