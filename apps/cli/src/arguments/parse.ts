import { parseArgs } from 'node:util';
import { mistake } from '../failure.js';
import type { Command, Flag } from './commands.js';
import { usage } from './help.js';
import { suggestion } from './suggestion.js';

export interface GivenFlag {
  readonly name: string;
  /** Empty for a switch, and where an optional value is left out. */
  readonly value: string;
}

const MILLISECONDS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const LONGEST_DURATION = 2 ** 31 - 1;

export class Arguments {
  constructor(
    readonly command: string,
    readonly operands: readonly string[],
    /** In the order in which they were written. */
    readonly flags: readonly GivenFlag[],
  ) {}

  has(name: string): boolean {
    return this.text(name) !== undefined;
  }

  text(name: string): string | undefined {
    return this.list(name)[0];
  }

  list(name: string): string[] {
    return this.flags.filter((flag) => flag.name === name).map((flag) => flag.value);
  }

  count(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
    throw mistake(`--${name} takes a whole number from 1 up, not "${text}".`);
  }

  /** In milliseconds. A bare number is refused, since tools disagree on its unit. */
  duration(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)(ms|s|m|h)$/.exec(text) ?? [];
    const duration = Math.ceil(Number(amount) * (MILLISECONDS[unit] ?? NaN));
    if (duration > 0 && duration <= LONGEST_DURATION) return duration;
    throw mistake(
      `--${name} takes a time with its unit, such as 500ms, 5s or 2m, up to 24 days; not "${text}".`,
    );
  }
}

export function parseArguments(command: Command, words: readonly string[]): Arguments {
  const shorts = command.flags.filter((flag) => flag.short);
  const { tokens } = parseArgs({
    // A negative number is a value, never a row of short options.
    args: words.map((word) => (/^-\.?\d/.test(word) ? 'number' : word)),
    options: Object.fromEntries(shorts.map(({ name, short }) => [name, { type: 'boolean', short }] as const)),
    strict: false,
    tokens: true,
  });
  const operands: string[] = [];
  const flags: GivenFlag[] = [];
  for (let token = tokens.shift(); token; token = tokens.shift()) {
    if (token.kind === 'positional') operands.push(words[token.index]!);
    if (token.kind !== 'option') continue;
    const flag = findFlag(command, token.name, token.rawName);
    const takesNext = flag.value && token.value === undefined && tokens[0]?.kind === 'positional';
    const value = takesNext ? words[tokens.shift()!.index] : token.value;
    checkValue(flag, value);
    if (!flag.repeats && flags.some(({ name }) => name === flag.name)) {
      throw mistake(`--${flag.name} is given twice.`);
    }
    flags.push({ name: flag.name, value: value ?? '' });
  }
  const missing = command.operands.slice(operands.length).filter((name) => !name.startsWith('['));
  if (missing.length > 0) throw mistake(`Give ${missing.join(' and ')}. Usage: ${usage(command)}`);
  if (operands.length > command.operands.length && !command.operands.at(-1)?.endsWith('...]')) {
    throw mistake(`Too many arguments. Quote patterns, and values with spaces. Usage: ${usage(command)}`);
  }
  return new Arguments(command.name, operands, flags);
}

function findFlag(command: Command, name: string, written: string): Flag {
  const flag = command.flags.find((candidate) => candidate.name === name);
  if (flag) return flag;
  if (name === 'token') {
    throw mistake('Other users can read a command line. Set CHANMESH_TOKEN, or use --token-file.');
  }
  const known = command.flags.map((candidate) => `--${candidate.name}`);
  throw mistake(
    `Unknown option ${written}.${suggestion(written, known)} See chanmesh ${command.name} --help.`,
  );
}

function checkValue({ name, value: label, choices }: Flag, value: string | undefined): void {
  if (!label) {
    if (value !== undefined) throw mistake(`--${name} takes no value.`);
  } else if (value === '' || (value === undefined && !label.startsWith('['))) {
    throw mistake(`--${name} needs a value: --${name} ${label}.`);
  } else if (choices && !choices.includes(value!)) {
    throw mistake(`--${name} must be one of ${choices.join(', ')}; not "${value}".`);
  }
}
