import { createReadStream } from 'node:fs';
import { codeOf, Failure, mistake } from '../failure.js';
import { readText } from './lines.js';

const LARGEST_FILE = 16 * 2 ** 20;

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
};

/** `label` stands for the path in errors, where a secret may have been given in its place. */
export async function readTextFile(path: string, label = path): Promise<string> {
  try {
    return await readText(createReadStream(path), label, LARGEST_FILE);
  } catch (thrown) {
    if (thrown instanceof Failure) throw thrown;
    const code = codeOf(thrown) ?? 'unknown error';
    throw mistake(`Cannot read ${label}: ${REASONS[code] ?? code}.`);
  }
}
