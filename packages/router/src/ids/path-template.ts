import { ChanmeshError, checkKeys } from '../errors.js';
import { Id, type IdOptions } from './id.js';
import { invalidId, MAX_ID_LENGTH, toId } from './kind.js';
import { decodeParameter, encodeParameter } from './parameter.js';
import { pathId, type PathKind } from './path.js';

/** The parameters of a template such as `/orders/:id`, each with a value of type `Value`. */
export type PathParams<Path extends string, Value = string> = string extends Path
  ? Record<string, Value>
  : { [Name in PathParamName<Path>]: Value };

/** The names of the parameters in a template, as a union. */
export type PathParamName<Path extends string> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer After}`
    ? Name | PathParamName<`/${After}`>
    : Rest
  : never;

/** A family of path ids that differ in some segments, and share a payload type and options. */
export interface PathTemplate<Path extends string = string, T = unknown> {
  /**
   * The concrete id with these parameters. Whatever a parameter holds, it stays within its segment; a number counts as
   * its text. Throws `ERR_INVALID_ARGUMENT` if one is missing, and `ERR_INVALID_ID` past 4,096 characters.
   */
  (params: Readonly<PathParams<Path, string | number>>): Id<T, PathKind>;
  /** The pattern that matches all of the template's ids. */
  readonly pattern: Id<T, PathKind>;
  /** The pattern for the ids that have these parameters, and any others. An unknown or `undefined` one throws `ERR_INVALID_ARGUMENT`. */
  where(params: Readonly<Partial<PathParams<Path, string | number>>>): Id<T, PathKind>;
  /** The parameters that made `id`, as strings. Throws `ERR_INVALID_ID` if no parameters would make it. */
  params(id: Id | string): PathParams<Path>;
  /** The same template, with `Payload` as the type of its messages. */
  of<Payload extends T>(): PathTemplate<Path, Payload>;
}

/** A parameter, and the literal text from the one before it, slashes included. */
interface Slot {
  readonly before: string;
  readonly name: string;
}

type Given = Readonly<Record<string, unknown>>;

const NAME = /^(?!__proto__$)[A-Za-z_]\w*$/;

/**
 * Defines a family of ids by a path in which whole segments are parameters, such as `/orders/:id`. Every id that it
 * makes has `options`. Throws `ERR_INVALID_ID` for a malformed path, a wildcard, or a name that is used twice.
 */
export function pathTemplate<Path extends string, T = unknown>(
  path: Path,
  options?: IdOptions<T>,
): PathTemplate<Path, T> {
  const { slots, end } = readTemplate(path);
  const names = slots.map(({ name }) => name);
  const join = (segmentOf: (name: string) => string): string =>
    slots.map(({ before, name }) => before + segmentOf(name)).join('') + end;
  const pattern = pathId(
    join(() => '*'),
    options,
  );

  function make(params: Given): Id<T, PathKind> {
    let text = '';
    for (const { before, name } of slots) text += before + segmentFor(path, name, params?.[name]);
    text += end;
    // It is canonical as it stands, so it is parsed only to be refused.
    if (text.length > MAX_ID_LENGTH) return pathId(text);
    return new Id<T, PathKind>('path', text, text, false, pattern, 'local');
  }

  function where(params: Given): Id<T, PathKind> {
    checkKeys('the parameters of a template', params, names);
    const text = join((name) => (Object.hasOwn(params, name) ? segmentFor(path, name, params[name]) : '*'));
    return pathId(text, { scope: pattern.scope, type: pattern.type, schema: pattern.schema });
  }

  function params(id: Id | string): Record<string, string> {
    const { value } = toId(pathId, id);
    const found: Record<string, string> = {};
    let at = 0;
    for (const { before, name } of slots) {
      if (!value.startsWith(before, at)) throw notOf(path, value);
      const start = at + before.length;
      const slash = value.indexOf('/', start);
      at = slash < 0 ? value.length : slash;
      const text = decodeParameter(value.slice(start, at));
      if (text === undefined) throw notOf(path, value);
      found[name] = text;
    }
    if (value.slice(at) !== end) throw notOf(path, value);
    return found;
  }

  const template: unknown = Object.freeze(
    Object.assign(make, { pattern, where, params, of: () => template }),
  );
  return template as PathTemplate<Path, T>;
}

function readTemplate(path: string): { slots: Slot[]; end: string } {
  const refuse = (why: string): never => {
    throw invalidId('path', path, why);
  };
  if (pathId(path).isPattern) refuse('a template has no wildcards; name a parameter, as in "/orders/:id"');
  const slots: Slot[] = [];
  let literal = '';
  for (const segment of path.slice(1).split('/')) {
    if (!segment.startsWith(':')) {
      literal += pathId(`/${segment}`).value;
      continue;
    }
    const name = segment.slice(1);
    if (!NAME.test(name))
      refuse(
        'a parameter is a whole segment: a colon, and a name of letters, digits and _ that does not start with a digit',
      );
    if (slots.some((slot) => slot.name === name)) refuse(`it has the parameter ${name} twice`);
    slots.push({ before: `${literal}/`, name });
    literal = '';
  }
  return { slots, end: literal };
}

function segmentFor(path: string, name: string, value: unknown): string {
  if (typeof value === 'string') return encodeParameter(value);
  if (Number.isFinite(value)) return `${value as number}`;
  const what =
    typeof value === 'number' || value == null ? `is ${String(value)}` : `is of type ${typeof value}`;
  const message = `The parameter ${name} of ${path} must be a string or a finite number, but ${what}.`;
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}

function notOf(path: string, value: string): ChanmeshError {
  return invalidId('path', value, `no parameters of ${path} give it`);
}
