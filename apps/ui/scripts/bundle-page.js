// Bundles the live page into dist/page, with the licence of each library that went into it.
import { build } from 'esbuild';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import { licencesOf } from '../../../tools/packaging/licences.js';

const root = join(import.meta.dirname, '..');
const outdir = join(root, 'dist/page');

const { metafile, outputFiles } = await build({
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
  write: false,
});

rmSync(outdir, { recursive: true, force: true });
mkdirSync(outdir, { recursive: true });
// The script is most of an install's size, so it is stored compressed.
for (const { path, contents } of outputFiles) {
  if (path.endsWith('.js')) writeFileSync(`${path}.br`, brotliCompressSync(contents));
  else writeFileSync(path, contents);
}
const sources = Object.keys(metafile.inputs).map((path) => join(root, path));
writeFileSync(join(outdir, 'licences.txt'), licencesOf(sources));
