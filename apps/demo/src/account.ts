import { isDeepStrictEqual } from 'node:util';

/** Prints what arrived, and keeps track of whether it was what should have. */
export class Account {
  mistakes = 0;

  constructor(private readonly print: (line: string) => void) {}

  heading(text: string): void {
    this.print(`\n${text}`);
  }

  /** `text` must be made from `actual`, so that it is true also when the check fails. */
  check(text: string, actual: unknown, expected: unknown): void {
    if (isDeepStrictEqual(actual, expected)) return this.print(`  ok     ${text}`);
    this.mistakes++;
    this.print(
      `  WRONG  ${text}\n         expected ${JSON.stringify(expected)}, got ${JSON.stringify(actual)}`,
    );
  }
}
