import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const root = join(__dirname, '../../../..');

const scratch: string[] = [];

afterAll(() => {
  for (const folder of scratch) rmSync(folder, { recursive: true });
});

/** A folder that goes when the file's tests end. It is inside the checkout, so its files find what is installed. */
export function scratchFolder() {
  mkdirSync(join(root, '.cache'), { recursive: true });
  scratch.push(mkdtempSync(join(root, '.cache/scratch-')));
  return scratch.at(-1)!;
}

export function copyOf(checkout: string, parts: string[]) {
  const folder = scratchFolder();
  for (const part of parts)
    cpSync(join(checkout, part), join(folder, part), { recursive: true, verbatimSymlinks: true });
  return folder;
}

export function replaceIn(path: string, before: string | RegExp, after: string) {
  const text = readFileSync(path, 'utf8');
  const changed = text.replace(before, after);
  if (changed === text) throw new Error(`${path} does not have ${before}.`);
  writeFileSync(path, changed);
}

export function runNode(cwd: string, args: string[], env: NodeJS.ProcessEnv = {}) {
  const options = {
    cwd,
    timeout: 170_000,
    maxBuffer: 2 ** 26,
    env: { ...process.env, FORCE_COLOR: '0', ...env },
  };
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(process.execPath, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

export async function runToSuccess(...given: Parameters<typeof runNode>) {
  const { code, stdout, stderr } = await runNode(...given);
  if (code !== 0) throw new Error(`It exited with ${String(code)}:\n${stdout}${stderr}`);
  return { stdout, stderr };
}
