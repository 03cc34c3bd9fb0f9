import { matchesWithRuns } from '@chanmesh/router/extension';
// Bundlers for browsers swap in picomatch, micromatch's engine: see "browser" in package.json.
import micromatch from 'micromatch';

/** Matches any run of items, even an empty one. */
const ANY_RUN = Symbol('any run');
type Step = typeof ANY_RUN | ((item: string) => boolean);

const MAX_ALTERNATIVES = 1024;
/** An escape, a bracket class, a range such as `{a..f}`, or one character. */
const TOKEN = /\\.|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\{\w\.\.\w\}|./gs;
const ENGINE_OPTIONS = {
  dot: true,
  windows: false,
  posix: true,
  literalBrackets: false,
  keepQuotes: true,
  // Throws on a bad class, which would otherwise match nothing.
  debug: true,
};

export interface Glob {
  /** False if no path could match, as for `a/b` or `/a/`. */
  readonly suitsPaths: boolean;
  /** `names` is the text split at its slashes. */
  matches(names: readonly string[]): boolean;
}

/**
 * Compiles an operator's pattern, or throws the reason why not. micromatch reads classes, ranges and extglobs.
 * Stars are stepped through here instead: its regular expressions for them take time that grows by a power of
 * the id's length for each star, and they pass over newlines and dot segments, which would defeat a deny rule.
 */
export function compileGlob(pattern: string): Glob {
  const tokens: string[] = pattern.match(TOKEN) ?? [];
  if (tokens[0] === '!' && tokens[1] !== '(') {
    throw new SyntaxError('it starts with "!"; move it to the opposite list instead');
  }
  if (tokens.includes('\\') || tokens.includes('[')) {
    throw new SyntaxError('it has an unfinished escape or "["; put a backslash before a literal one');
  }
  const alternatives = expandBraces(tokens).map((alternative) => splitAt('/', alternative));
  const compiled = alternatives.map((segments) => segments.map(compileSegment));
  return {
    suitsPaths: alternatives.every(
      ([first, ...rest]) =>
        ['', '**'].includes(first!.join('')) && rest.every((segment) => segment.length > 0),
    ),
    matches: (names) => compiled.some((steps) => matchesSteps(steps, names)),
  };
}

function compileSegment(tokens: readonly string[]): Step {
  if (tokens.join('') === '**') return ANY_RUN;
  if (tokens.includes('(')) {
    checkExtglob(tokens);
    return compileWithEngine(tokens.join(''));
  }
  const steps = tokens.map((token): Step => {
    if (token === '*') return ANY_RUN;
    const literal = token.startsWith('\\') ? token.slice(1) : token;
    return token === '?' || literal.length > 1 ? compileWithEngine(token) : (char) => char === literal;
  });
  return (name) => matchesSteps(steps, name);
}

function compileWithEngine(glob: string): (text: string) => boolean {
  // The letter in front keeps a leading dot or "!" from being special.
  const regex = new RegExp(micromatch.makeRe(`x${glob}`, ENGINE_OPTIONS), 's');
  // micromatch reads a repeat that it finds risky as plain text, and a deny rule would then cover nothing.
  if (regex.source.includes('\\(') && !/\\\(|\[[^\]]*\(/.test(glob)) {
    throw new SyntaxError('the choices in a repeat overlap or are empty; make them distinct');
  }
  return (text) => regex.test(`x${text}`);
}

/** An extglob runs as one regular expression, so its repeats are rationed. */
function checkExtglob(tokens: readonly string[]): void {
  const count = (wanted: string): number => tokens.filter((token) => token === wanted).length;
  if (count('(') !== count(')')) throw new SyntaxError('its parentheses must pair up within one segment');
  const opens = (marks: string): number =>
    tokens.filter((token, at) => marks.includes(token) && tokens[at + 1] === '(').length;
  if (count('*') + count('+') + opens('!') > (opens('*+') > 0 ? 1 : 2)) {
    throw new RangeError(
      'a segment with parentheses has too many repeats to match quickly; use braces instead',
    );
  }
}

function matchesSteps(steps: readonly Step[], items: ArrayLike<string>): boolean {
  return matchesWithRuns(
    steps,
    items,
    (step) => step === ANY_RUN,
    (step, item) => step !== ANY_RUN && step(item),
  );
}

/** Multiplies out braces, innermost first. micromatch's own expansion is missing from picomatch. */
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
