import { globFilter } from '@chanmesh/proxy';
import { type Id, strId } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import { existsSync } from 'node:fs';
import type { Arguments } from '../arguments/parse.js';
import { mistake } from '../failure.js';
import { warn } from '../output/terminal.js';
import { coveringPattern } from './covering-pattern.js';
import { idKind, parseId } from './ids.js';

/** The ids that the patterns after the URL and `--exclude` choose. They are read as a filter's are. */
export class Selection {
  private readonly kind: string;
  private readonly included: readonly string[];
  private readonly excluded: readonly string[];
  private readonly blocks: (id: Id) => boolean;

  constructor(args: Arguments) {
    const patterns = args.operands.slice(1);
    this.kind = args.text('ids') ?? 'path';
    this.included = patterns.filter((pattern) => !isExclusion(pattern));
    this.excluded = [
      ...patterns.filter(isExclusion).map((pattern) => pattern.slice(1)),
      ...args.list('exclude'),
    ];
    for (const pattern of [...this.included, ...this.excluded]) checkPattern(pattern, this.kind);
    this.blocks = blocker(this.included.length > 0 ? this.included : undefined, this.excluded);
    if (this.included.length > 2 && this.included.every((pattern) => existsSync(pattern)))
      warn('These patterns are all names of files. Quote a pattern, or the shell will expand it.');
  }

  has(id: Id): boolean {
    return !this.blocks(id);
  }

  /** What to ask the mesh for. No id is matched by two of these, so no message comes twice. */
  addresses(): Id[] {
    if (this.kind === 'path') return [coveringPattern(this.included)];
    if (this.included.length === 0)
      throw mistake(
        `Only path ids have wildcards in a mesh. With --ids ${this.kind}, name each id to watch.`,
      );
    const ids = this.included.map((text) => parseId(text, this.kind));
    return [...new Map(ids.map((id) => [id.toString(), id])).values()];
  }

  toString(): string {
    const included = this.included.join(' ') || 'every id';
    return this.excluded.length > 0 ? `${included} except ${this.excluded.join(' ')}` : included;
  }
}

/** `!(a|b)` is an extglob. */
function isExclusion(pattern: string): boolean {
  return pattern.startsWith('!') && !pattern.startsWith('!(');
}

function blocker(allow: readonly string[] | undefined, deny: readonly string[]): (id: Id) => boolean {
  return globFilter({ inward: { allow, deny } }).blockInward as (id: Id) => boolean;
}

function checkPattern(pattern: string, kind: string): void {
  if (pattern === '') throw mistake('A pattern is empty.');
  if (isExclusion(pattern)) throw mistake(`The exclusion "${pattern}" has a "!" too many.`);
  try {
    // Only a path shows that a pattern could match none.
    blocker([pattern], [])(kind === 'path' ? idKind(kind)('/probe') : strId('probe'));
  } catch (thrown) {
    throw mistake(messageOf(thrown).replace(/^globFilter: the (.*) in inward\.allow/s, 'The $1'));
  }
}
