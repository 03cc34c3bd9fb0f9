// Bundles the live page into dist/page, with the licence of each library that went into it.
import { build } from 'esbuild';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const outdir = join(root, 'dist/page');

const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: ['page/main.ts', 'page/style.css', 'page/index.html', 'page/icon.svg'],
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir,
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  banner: { js: '/*! The licences of the libraries in this file are in licences.txt. */' },
  metafile: true,
});

const libraries = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
);
const notices = [...libraries].sort().map((library) => {
  const folder = join(root, library);
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  const { name, version } = JSON.parse(read('package.json'));
  const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  if (!licence) throw new Error(`${name} has no licence file to pass on.`);
  return `${name} ${version}\n\n${read(licence).trim()}\n`;
});
writeFileSync(join(outdir, 'licences.txt'), notices.join(`\n${'-'.repeat(80)}\n\n`));
