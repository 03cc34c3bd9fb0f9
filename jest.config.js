import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

const root = import.meta.dirname;

/** One jest project for each folder with tests. Sibling packages resolve to their sources. */
const projects = ['packages', 'apps', 'tools'].flatMap((group) =>
  readdirSync(join(root, group))
    .filter((name) => existsSync(join(root, group, name, 'test')))
    .map((name) => ({
      displayName: name,
      rootDir: root,
      roots: [join(root, group, name, 'test')],
      setupFiles: ['<rootDir>/packages/link/test/strict-pool.ts'],
      // Each look-up of a global is slow in jest's sandbox.
      sandboxInjectedGlobals:
        'Array ArrayBuffer Map Math Number Object Promise Set String Symbol Uint8Array'.split(' '),
      testMatch: ['**/*.test.ts'],
      transform: {
        '\\.ts$': [
          '@swc/jest',
          { jsc: { target: 'es2023', parser: { syntax: 'typescript' } }, module: { type: 'commonjs' } },
        ],
      },
      moduleNameMapper: {
        '^@chanmesh/ui$': '<rootDir>/apps/ui/src/index.ts',
        '^@chanmesh/([a-z]+)$': '<rootDir>/packages/$1/src/index.ts',
        '^@chanmesh/([a-z]+)/([a-z]+)$': '<rootDir>/packages/$1/src/$2.ts',
        '^(\\.{1,2}/.*)\\.js$': '$1',
      },
    })),
);

// A worker keeps much of each file that it has run, and a router that finds the heap full holds messages back.
export default { projects, testTimeout: 30_000, workerIdleMemoryLimit: '600MB' };
