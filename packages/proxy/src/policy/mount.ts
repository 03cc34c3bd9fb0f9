import { type Id, type Kind, pathId, type PathKind } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import { createIndex, formatPath, parsePath, toId } from '@chanmesh/router/extension';
import type { Translator } from './translator.js';

type Path = Id<unknown, PathKind>;
type Segments = ReturnType<typeof parsePath>[number];

/**
 * Translates what receivers want. The results together match exactly the translations of what `id` matches.
 * They keep its options and may overlap. A result past the limits on paths throws ERR_INVALID_ID.
 */
export interface PatternMap<K extends Kind> {
  readonly prefix: string;
  inward(id: Id<unknown, K>): Id<unknown, K>[];
  outward(id: Id<unknown, K>): Id<unknown, K>[];
}

const patternMaps = new WeakMap<object, unknown>();

/** Shows the peer's ids under `prefix`. Only ids strictly under the prefix go out, without it. */
export function mount(prefix: string | Id<unknown, PathKind>): Translator<PathKind> {
  const root = toId(pathId, prefix);
  if (root.isPattern) {
    throw new ChanmeshError(
      'ERR_INVALID_ID',
      `Cannot mount at the pattern ${printable(root.value)}. Give a concrete path, such as /plant.`,
      { id: root.value },
    );
  }
  const under = `${root.value}/`;
  const translator = Object.freeze({
    translateInward: (id: Path): Path => renamed(id, root.value + toId(pathId, id).value),
    translateOutward(id: Path): Path | undefined {
      const { value } = toId(pathId, id);
      return value.startsWith(under) ? renamed(id, value.slice(root.value.length)) : undefined;
    },
  });
  patternMaps.set(translator, createPatternMap(root));
  return translator;
}

/** Defined for mounts only: what any other translator does to a pattern cannot be known. */
export function patternMapOf<K extends Kind>(translator: Translator<K>): PatternMap<K> | undefined {
  return patternMaps.get(translator) as PatternMap<K> | undefined;
}

function createPatternMap(root: Path): PatternMap<PathKind> {
  const rootDepth = parsePath(root.value)[0]!.length;
  const rootIndex = createIndex<PathKind, true>(pathId);
  rootIndex.add(root, true);

  /** What is left of `segments` after each way in which their start can match the root. */
  function* remainders(segments: Segments): Iterable<string> {
    let leastDepth = 0;
    for (const [at, { type }] of segments.entries()) {
      if (type !== 'globstar' && ++leastDepth > rootDepth) return;
      // A `**` may go on matching below the root.
      const rest = segments.slice(type === 'globstar' ? at : at + 1);
      if (rest.length === 0) return;
      if (rootIndex.matchedBy(pathId(formatPath(segments.slice(0, at + 1)))).length > 0)
        yield formatPath(rest);
    }
  }

  return {
    prefix: root.value,
    inward(id) {
      const alternatives = parsePath(toId(pathId, id).value);
      const matchesAll = alternatives.some((path) => path.length === 1 && path[0]!.type === 'globstar');
      // A bare `**` after the root would match the root itself, which no id of the peer becomes.
      return [renamed(id, root.value + (matchesAll ? '/*/**' : id.value))];
    },
    outward(id) {
      const values = parsePath(toId(pathId, id).value).flatMap((segments) => [...remainders(segments)]);
      return [...new Set(values)].map((value) => renamed(id, value));
    },
  };
}

function renamed({ scope, type, schema }: Path, value: string): Path {
  const bare = scope === 'global' && type === undefined && schema === undefined;
  return pathId(value, bare ? undefined : { scope, type, schema });
}
