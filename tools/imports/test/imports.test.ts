import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

/** Runs the check on a repository in which `files` are the sources of one package. */
function check(files: Record<string, string>, name = 'sample') {
  const cwd = mkdtempSync(join(tmpdir(), 'chanmesh-imports-'));
  try {
    for (const [file, text] of Object.entries(files)) {
      const path = join(cwd, 'packages', name, 'src', file);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text);
    }
    const args = [join(__dirname, '../src/main.js')];
    const { status, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
    return { status, problems: stderr.replaceAll(`packages/${name}/src/`, '').match(/^\S.*/gm) ?? [] };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

const uses = (...paths: string[]) => paths.map((path) => `import '${path}.js';`).join('\n');

test('a ring of three files in one folder passes, and so do imports that run one way', () => {
  const files = {
    'index.ts': uses('./in/a'),
    'in/a.ts': uses('./b', '../base'),
    'in/b.ts': uses('./c'),
    'in/c.ts': uses('./a'),
    'base.ts': '',
  };
  expect(check(files)).toEqual({ status: 0, problems: [] });
});

test('a ring of types across folders fails, however they are imported', () => {
  const files = {
    'one/a.ts': "import type { B } from '../two/b.js'; export type A = B[];",
    'two/b.ts': "export type { C as B } from '../c.js';",
    'c.ts': "export interface C { a: import('./one/a.js').A }",
  };
  expect(check(files)).toEqual({
    status: 1,
    problems: ['A ring of imports spans folders: c.ts, one/, two/'],
  });
});

test('two folders fail if they import each other through different files', () => {
  const files = {
    'one/a.ts': uses('../two/b'),
    'two/b.ts': '',
    'two/c.ts': uses('../one/d'),
    'one/d.ts': '',
  };
  expect(check(files)).toEqual({ status: 1, problems: ['A ring of imports spans folders: one/, two/'] });
});

test('a ring of four files fails, even if it is made of rings of two', () => {
  const files = {
    'a.ts': uses('./b', './c', './d'),
    'b.ts': uses('./a'),
    'c.ts': uses('./a'),
    'd.ts': uses('./a'),
  };
  expect(check(files)).toEqual({
    status: 1,
    problems: ['A ring of imports has 4 files: a.ts, b.ts, c.ts, d.ts'],
  });
});

test('a floor of the proxy may import only those below it', () => {
  const files = {
    'mesh.ts': uses('./peer/a'),
    'peer/a.ts': uses('../wire/b'),
    'wire/b.ts': '',
    'credit/c.ts': uses('../peer/a', '../mesh'),
    'attic/d.ts': '',
  };
  const { status, problems } = check(files, 'proxy');
  expect(status).toBe(1);
  expect([...problems].sort()).toEqual([
    expect.stringContaining('attic/d.ts is on none of the floors'),
    'credit/c.ts imports mesh.ts, but credit may import only: wire.',
    'credit/c.ts imports peer/a.ts, but credit may import only: wire.',
  ]);
});
