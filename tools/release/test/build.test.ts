import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { copyOf, root, runNode, scratchFolder } from './support/checkout.js';

test('a clone that lacks a released commit is told how to get it', async () => {
  const full = copyOf(root, ['package.json', 'tools/packaging', 'tools/release']);
  const git = (...args: string[]) =>
    execFileSync('git', ['-c', 'user.name=Test', '-c', 'user.email=test@localhost', ...args], {
      cwd: full,
      stdio: 'pipe',
    });
  for (const group of ['packages', 'apps']) mkdirSync(join(full, group));
  git('init');
  git('add', '.');
  for (const message of ['first', 'second']) git('commit', '--allow-empty', '--no-gpg-sign', '-m', message);
  const shallow = scratchFolder();
  git('clone', '--depth=1', `file://${full}`, shallow);
  for (const group of ['packages', 'apps']) mkdirSync(join(shallow, group));

  const [inShallow, inFull] = await Promise.all(
    [shallow, full].map((folder) => runNode(folder, ['tools/release/list.js'])),
  );
  expect(inShallow).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^Release .* shallow\. Run: git fetch --unshallow\n$/),
  });
  expect(inFull).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^Release .* git does not find it here/),
  });
});
