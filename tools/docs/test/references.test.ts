import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { packageReadmes, pages, root } from './pages.js';

const read = (path: string) => readFileSync(join(root, path), 'utf8');

const anchorsOf = (text: string) =>
  [...text.matchAll(/^#+ (.*)/gm)].map((match) =>
    match[1]!
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads to a file, and to a heading if it names one', () => {
  const broken = pages.flatMap(({ path, text }) =>
    [...text.replace(/^```.*?^```$/gms, '').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, file, anchor]) => {
        const target = file ? join(dirname(path), file) : path;
        return (
          !existsSync(join(root, target)) ||
          (anchor !== undefined && !anchorsOf(read(target)).includes(anchor))
        );
      })
      .map(([link]) => `${path}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test('the README leads to every page', () => {
  const readme = read('README.md');
  expect(
    pages
      .filter(({ path }) => path.startsWith('docs/') && !readme.includes(`(${path})`))
      .map(({ path }) => path),
  ).toEqual([]);
});

test('every package has a README', () => {
  expect(packageReadmes.filter((path) => !existsSync(join(root, path)))).toEqual([]);
});

test('docs/reference/errors.md has every error code, and no other', () => {
  const codesIn = (path: string) => new Set(read(path).match(/ERR_[A-Z_]+/g));
  expect(codesIn('docs/reference/errors.md')).toEqual(codesIn('packages/router/src/errors.ts'));
});
