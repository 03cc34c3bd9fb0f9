import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/**
 * Finds a program that some tests need, at the path in the variable `setting` or else where Debian's package `name`
 * puts it. Without the program its `describe` skips with a message, or fails if CI is set.
 */
export function findProgram(name: string, setting: string, aliases: string[] = []) {
  const given = process.env[setting];
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const usual = folders.flatMap((folder) => [name, ...aliases].map((file) => join(folder, file)));
  const path = (given ? [given] : usual).find((candidate) => existsSync(candidate));
  const missing = `${name} is not ${given ? `at ${given}` : 'on PATH'}. Get it with "apt-get install ${name}", or set ${setting} to its path.`;

  return {
    path,
    describe: (title: string, tests: () => void): void => {
      if (path) return describe(title, tests);
      if (process.env.CI) return test(title, () => Promise.reject(new Error(missing)));
      process.stderr.write(`Skipped "${title}": ${missing}\n`);
      describe.skip(title, tests);
    },
  };
}
