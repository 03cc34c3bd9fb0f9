// micromatch's engine, by the entry that has no Node imports and never takes a backslash for a slash.
import picomatch from 'picomatch/posix.js';
import { linearTest } from './glob-automaton.js';

const MAX_ALTERNATIVES = 1024;
/** An escape, a bracket class, a range such as `{a..f}`, or one character. */
const TOKEN = /\\.|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\{\w\.\.\w\}|./gs;
/** `debug` throws on a bad class, which would otherwise match nothing. */
const OPTIONS = { dot: true, posix: true, debug: true };

/** picomatch keeps wildcards from `.` and `..` with these. In an id they are names, and must not pass a deny rule. */
const DOT_SEGMENT_GUARDS = [String.raw`(?!(?:^|\/)\.{1,2}(?:\/|$))`, String.raw`(?!\.{1,2}(?:\/|$))`];
/** What is left of `/**` without them. */
const SLASH_GLOBSTAR = String.raw`\/(?:(?:.)*?)`;

export interface Glob {
  /** False if no path could match, as for `a/b` or `/a/`. */
  readonly suitsPaths: boolean;
  matches(text: string): boolean;
}

/** Compiles an operator's pattern, or throws the reason why not. docs/reference/ids.md says where it differs from micromatch. */
export function compileGlob(pattern: string): Glob {
  const tokens: string[] = pattern.match(TOKEN) ?? [];
  if (tokens[0] === '!' && tokens[1] !== '(') {
    throw new SyntaxError('it starts with "!"; move it to the opposite list instead');
  }
  if (tokens.includes('\\') || tokens.includes('[')) {
    throw new SyntaxError('it has an unfinished escape or "["; put a backslash before a literal one');
  }
  const suitsPaths = expandBraces(tokens).every((alternative) => {
    const [first, ...rest] = splitAt('/', alternative);
    return ['', '**'].includes(first!.join('')) && rest.every((segment) => segment.length > 0);
  });
  return { suitsPaths, matches: linearTest(expressionFor(escapeQuotesAndPipes(tokens))) };
}

function expressionFor(pattern: string): string {
  // picomatch miscounts a run of four backslashes, and never returns if one ends the pattern.
  const glob = pattern.replace(/\\{4,}/g, (run) => run.replaceAll('\\\\', '\\x5c'));
  let { source } = picomatch.makeRe(glob, OPTIONS);
  // picomatch reads a repeat that it finds risky as plain text, and a deny rule would then cover nothing.
  if (
    source !== picomatch.makeRe(glob, { ...OPTIONS, maxExtglobRecursion: false } as typeof OPTIONS).source
  ) {
    throw new SyntaxError('the choices in a repeat overlap or are empty; make them distinct');
  }
  for (const guard of DOT_SEGMENT_GUARDS) source = source.replaceAll(guard, '');
  // picomatch lets `/**` stand for no segment in most places, but not at the start, after a star or in braces.
  return source
    .replaceAll(SLASH_GLOBSTAR, () => String.raw`(?:\/.*|(?![^/]))`)
    .replaceAll(String.raw`\.{0,1}`, String.raw`\.?`);
}

/** These are text, as in `/tv/55"/**` or `/users/auth0|7/**`. To picomatch they would end the wildcards or the pattern. */
function escapeQuotesAndPipes(tokens: readonly string[]): string {
  let depth = 0;
  let glob = '';
  for (const token of tokens) {
    if (token === '(') depth++;
    else if (token === ')') depth--;
    if (depth < 0 || (token === '/' && depth > 0)) break;
    glob += token === '"' || (token === '|' && depth === 0) ? `\\${token}` : token;
  }
  if (depth !== 0) throw new SyntaxError('its parentheses must pair up within one segment');
  return glob;
}

/** Multiplies out braces, innermost first, to check each alternative. */
function expandBraces(tokens: readonly string[]): (readonly string[])[] {
  const open = tokens.lastIndexOf('{');
  if (open < 0) return [tokens];
  const close = tokens.indexOf('}', open);
  if (close < 0) throw new SyntaxError('a "{" is never closed; put a backslash before a literal one');
  const inside = tokens.slice(open + 1, close);
  if (!inside.includes(',') && inside.join('').includes('..')) {
    throw new SyntaxError('a range must be of single characters, as in {0..9}');
  }
  const choices = inside.includes(',') ? splitAt(',', inside) : [['\\{', ...inside, '\\}']];
  const expanded = choices.flatMap((choice) =>
    expandBraces([...tokens.slice(0, open), ...choice, ...tokens.slice(close + 1)]),
  );
  if (expanded.length > MAX_ALTERNATIVES) {
    throw new RangeError(`it has over ${MAX_ALTERNATIVES} brace alternatives; split it into several`);
  }
  return expanded;
}

function splitAt(separator: string, tokens: readonly string[]): string[][] {
  const groups: string[][] = [[]];
  for (const token of tokens) {
    if (token === separator) groups.push([]);
    else groups.at(-1)!.push(token);
  }
  return groups;
}
