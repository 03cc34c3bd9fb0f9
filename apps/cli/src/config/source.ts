import { messageOf } from '@chanmesh/router/base';
import type * as z from 'zod/mini';
import { Exit, exitCodeFor, Failure, mistake } from '../failure.js';
import { type Config, configSchema } from './schema.js';

export type Path = readonly PropertyKey[];

const MOST_MISTAKES = 10;

export const HOW_TO_QUOTE =
  "Put a value in single quotes if it holds any of { } [ ] , : # or starts with one of * ! & @ | > %, as in deny: ['/{a,b}/**'].";

const TYPES: Readonly<Record<string, string>> = {
  string: 'text',
  boolean: 'true or false, without quotes',
  object: 'a set of keys and values',
  array: 'a list',
};

/** Settings as they were given, and the means to say where. */
export class ConfigSource {
  constructor(
    readonly data: Readonly<Record<string, unknown>>,
    /** What the names of files are relative to. */
    readonly folder: string,
    /** The file, line and key of a setting, or its flag. */
    readonly locate: (path: Path) => string,
  ) {}

  parse(): Config {
    const result = configSchema.safeParse(this.data, { error: explain });
    if (result.success) return result.data;
    const lines = result.error.issues.flatMap((issue) => {
      if (issue.code !== 'unrecognized_keys') return `${this.locate(issue.path)}: ${issue.message}`;
      return issue.keys.map(
        (key, index) =>
          `${this.locate([...issue.path, key])}: ${index === 0 ? issue.message : 'Unknown key.'}`,
      );
    });
    throw mistake(...lines.slice(0, MOST_MISTAKES));
  }

  mistake(path: Path, problem: string): Failure {
    return mistake(`${this.locate(path)}: ${problem}`);
  }

  /** Runs `step`, and lays its failure at a setting. */
  async at<T>(path: Path, step: () => T | Promise<T>, exitCode: number = Exit.usage): Promise<T> {
    try {
      return await step();
    } catch (thrown) {
      throw new Failure(exitCodeFor(thrown, exitCode), `${this.locate(path)}: ${messageOf(thrown)}`);
    }
  }
}

/** Never quotes the value, which may be a secret in the wrong place. */
function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_value') return `It must be one of ${issue.values.join(', ')}.`;
  if (issue.code !== 'invalid_type') return undefined;
  if (issue.input === undefined) return 'It is missing.';
  const text = issue.expected === 'string';
  if (issue.input === null)
    return `It is empty. Give it a value, or remove it.${text ? ` ${HOW_TO_QUOTE}` : ''}`;
  const quote = !text ? '' : typeof issue.input === 'object' ? ` ${HOW_TO_QUOTE}` : ' Put it in quotes.';
  return `It must be ${TYPES[issue.expected] ?? issue.expected}.${quote}`;
}
