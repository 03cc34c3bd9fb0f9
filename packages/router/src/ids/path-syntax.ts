import { checkIdLength, invalidId } from './kind.js';

/** One step of a brace-free path. Text is as it is matched, without escapes. */
export type PathSegment =
  | { readonly type: 'literal'; readonly text: string }
  /** `*`: any one segment. */
  | { readonly type: 'star' }
  /** `a*b`: the two or more texts around the stars. Only the first and last may be empty. */
  | { readonly type: 'glob'; readonly parts: readonly string[] }
  /** `**`: zero or more segments. Never two in a row. */
  | { readonly type: 'globstar' };

export const PATH_LIMITS = {
  segments: 128,
  /** In each alternative. */
  wildcards: 32,
  alternatives: 256,
  braceDepth: 16,
  /** Of all alternatives together. */
  expandedLength: 32_768,
} as const;

const STAR: PathSegment = Object.freeze({ type: 'star' });
const GLOBSTAR: PathSegment = Object.freeze({ type: 'globstar' });
/** A pair of braces with no comma between them is plain text, and needs no escape. */
const NEEDS_ESCAPE = /[\\*]|\{(?![^{},]*\})/g;

/** The brace-free alternatives of a path or pattern. Throws ERR_INVALID_ID. */
export function parsePath(value: string): PathSegment[][] {
  try {
    return readPath(value);
  } catch (cause) {
    throw invalidId('path', value, cause);
  }
}

/** Spells `text` as one literal segment. Throws ERR_INVALID_ID if no segment can hold it. */
export function escapeSegment(text: string): string {
  try {
    if (text.includes('/')) throw new SyntaxError('a segment cannot hold a slash');
    checkName(text);
  } catch (cause) {
    throw invalidId('path', text, cause);
  }
  return text.replace(NEEDS_ESCAPE, '\\$&');
}

/** Spells one alternative. For a concrete path, this is its canonical value. */
export function formatPath(segments: readonly PathSegment[]): string {
  return `/${segments.map(formatSegment).join('/')}`;
}

function formatSegment(segment: PathSegment): string {
  switch (segment.type) {
    case 'literal':
      return segment.text.replace(NEEDS_ESCAPE, '\\$&');
    case 'glob':
      return segment.parts.map((part) => part.replace(NEEDS_ESCAPE, '\\$&')).join('*');
    case 'star':
      return '*';
    case 'globstar':
      return '**';
  }
}

/** A concrete path as it is matched. No segment holds a slash, so nothing is lost. */
export function unescapePath(path: string): string {
  return path.includes('\\') ? path.replace(/\\(.)/gs, '$1') : path;
}

/** The reverse of `unescapePath`. */
export function escapePath(plain: string): string {
  return /[\\*{]/.test(plain) ? `/${plain.slice(1).split('/').map(escapeSegment).join('/')}` : plain;
}

export function isConcrete(alternatives: readonly PathSegment[][]): boolean {
  return alternatives.length === 1 && alternatives[0]!.every(({ type }) => type === 'literal');
}

/** `parsePath`, throwing the bare reason. */
export function readPath(value: unknown): PathSegment[][] {
  if (typeof value === 'function')
    throw new TypeError('if it is a template, call it with its parameters or use its pattern');
  if (typeof value !== 'string') throw new TypeError('it must be a string such as "/a/b"');
  checkIdLength(value);
  if (!value.startsWith('/')) throw new SyntaxError('it must start with a slash');
  return (value.includes('{') ? expandBraces(value) : [value]).map(readAlternative);
}

function readAlternative(path: string): PathSegment[] {
  const texts = path.slice(1).split('/');
  checkLimit(texts.length, PATH_LIMITS.segments, 'segments');
  const segments: PathSegment[] = [];
  let wildcards = 0;
  for (const text of texts) {
    const segment = readSegment(text);
    if (segment === GLOBSTAR && segments.at(-1) === GLOBSTAR) continue;
    if (segment.type !== 'literal') wildcards += segment.type === 'glob' ? segment.parts.length - 1 : 1;
    segments.push(segment);
  }
  checkLimit(wildcards, PATH_LIMITS.wildcards, 'wildcards');
  return segments;
}

function readSegment(text: string): PathSegment {
  if (text === '**') return GLOBSTAR;
  const parts = text.includes('\\') ? splitEscaped(text) : text.split('*');
  if (parts.length === 1) return { type: 'literal', text: checkName(parts[0]!) };
  if (parts.every((part) => part === '')) return STAR;
  return { type: 'glob', parts: parts.filter((part, i) => part !== '' || i === 0 || i === parts.length - 1) };
}

/** Splits at unescaped stars, and drops the escapes. */
function splitEscaped(text: string): string[] {
  const parts: string[] = [];
  let part = '';
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '*') {
      parts.push(part);
      part = '';
    } else if (text[at] === '\\' && ++at === text.length) {
      throw new SyntaxError('a segment ends in a lone backslash; write two for a literal one');
    } else {
      part += text[at]!;
    }
  }
  return [...parts, part];
}

function checkName(name: string): string {
  if (name === '') throw new SyntaxError('it has an empty segment; look for a doubled or trailing slash');
  if (name === '.' || name === '..') throw new SyntaxError(`"${name}" cannot be a segment`);
  return name;
}

function checkLimit(count: number, limit: number, what: string): void {
  if (count > limit) throw new RangeError(`it is over the limit of ${limit} ${what}`);
}

/** Multiplies out the braces and keeps the escapes. Limits are checked before the work they bound. */
function expandBraces(path: string): string[] {
  let at = 0;

  function readSequence(depth: number): string[] {
    let heads = [''];
    let start = at;
    while (at < path.length && !(depth > 0 && (path[at] === ',' || path[at] === '}'))) {
      if (path[at] === '{') {
        const before = path.slice(start, at);
        const choices = readGroup(depth + 1);
        checkLimit(heads.length * choices.length, PATH_LIMITS.alternatives, 'brace alternatives');
        heads = heads.flatMap((head) => choices.map((choice) => head + before + choice));
        checkExpandedLength(heads);
        start = at;
      } else {
        at += path[at] === '\\' ? 2 : 1;
      }
    }
    return heads.map((head) => head + path.slice(start, at));
  }

  function readGroup(depth: number): string[] {
    checkLimit(depth, PATH_LIMITS.braceDepth, 'levels of braces');
    const choices: string[] = [];
    let members = 0;
    do {
      at++;
      members++;
      choices.push(...readSequence(depth));
      checkLimit(choices.length, PATH_LIMITS.alternatives, 'brace alternatives');
    } while (path[at] === ',');
    if (path[at++] !== '}') throw new SyntaxError('a "{" is never closed; write "\\{" for a literal one');
    return members > 1 ? choices : choices.map((choice) => `{${choice}}`);
  }

  return checkExpandedLength(readSequence(0));
}

function checkExpandedLength(paths: string[]): string[] {
  const length = paths.reduce((sum, path) => sum + path.length, 0);
  checkLimit(length, PATH_LIMITS.expandedLength, 'characters with its braces multiplied out');
  return paths;
}
