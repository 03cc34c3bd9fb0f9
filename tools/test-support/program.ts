import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** A `describe` for tests that need a program. Without the program it skips and says why, or fails if CI is set. */
export function describeIf(found: boolean, missing: string) {
  return (title: string, tests: () => void): void => {
    if (found) return describe(title, tests);
    if (process.env.CI) return test(title, () => Promise.reject(new Error(missing)));
    process.stderr.write(`Skipped "${title}": ${missing}\n`);
    describe.skip(title, tests);
  };
}

/** Finds a program at the path in the variable `setting`, or else where Debian's package `name` puts it. */
export function findProgram(name: string, setting: string, aliases: string[] = []) {
  const given = process.env[setting];
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const usual = folders.flatMap((folder) => [name, ...aliases].map((file) => join(folder, file)));
  const path = (given ? [given] : usual).find((candidate) => existsSync(candidate));
  const missing = `${name} is not ${given ? `at ${given}` : 'on PATH'}. Get it with "apt-get install ${name}", or set ${setting} to its path.`;

  return { path, describe: describeIf(path !== undefined, missing) };
}
