import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import { builtinModules } from 'node:module';
import tseslint from 'typescript-eslint';
import { browserLibraries } from './tools/packaging/packages.js';

/** The siblings that each package may import. */
const layers = {
  router: [],
  link: ['router/base'],
  proxy: ['router', 'link'],
  node: ['router', 'link', 'proxy'],
  rpc: ['router'],
  state: ['router', 'proxy'],
  otel: ['router'],
  directory: ['router', 'proxy', 'node', 'rpc'],
  nats: ['router', 'link', 'proxy', 'rpc'],
};

const entryPointsOnly = {
  regex: '^(\\.\\./)+(.*/)?(src|dist)/|^@chanmesh/[a-z]+/(?!(base|extension|package\\.json)$)',
  message: 'Import another package through its entry points.',
};

const boundaries = Object.entries(layers).map(([name, allowed]) => {
  const patterns = [
    entryPointsOnly,
    {
      regex: `^@chanmesh/(?!(${allowed.join('|')})(/|$))`,
      message: `${name} may import only: ${allowed.join(', ') || 'no other package'}.`,
    },
  ];
  if (name !== 'node') {
    patterns.push({ regex: '^(ws|(node:)?(net|tls))$', message: 'Sockets belong in @chanmesh/node.' });
  }
  if (browserLibraries.some((library) => library.name === name)) {
    patterns.push({ regex: `^(node:.*|${builtinModules.join('|')})$`, message: `${name} runs in browsers.` });
  }
  return { files: [`packages/${name}/src/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
});

export default defineConfig(
  { ignores: ['**/dist', '.nx', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: { project: './tsconfig.eslint.json', tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      // An abort reason or a caught value is passed on as it came.
      '@typescript-eslint/prefer-promise-reject-errors': [
        'error',
        { allowThrowingAny: true, allowThrowingUnknown: true },
      ],
    },
  },
  {
    files: ['{apps,tools}/*/src/**'],
    rules: { 'no-restricted-imports': ['error', { patterns: [entryPointsOnly] }] },
  },
  ...boundaries,
  {
    files: ['**/test/**/*.ts', 'tools/test-support/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': 'off',
      '@typescript-eslint/require-await': 'off',
      // Tests need no annotations, and jest's matchers are typed `any`.
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
    },
  },
);
