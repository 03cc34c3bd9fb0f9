// Reports what chanmesh adds to a page, minified and gzipped, and what takes the bytes. It needs a build first.
import { build } from 'esbuild';
import { gzipSync } from 'node:zlib';

const router = "export { Router } from '@chanmesh/router';";
const link = `${router} export { dial } from '@chanmesh/proxy';`;
const BUNDLES = [
  { title: 'Router', contents: router },
  { title: 'Router, dial', contents: link },
  { title: 'Router, dial, call, serve', contents: `${link} export { call, serve } from '@chanmesh/rpc';` },
  { title: 'Router, dial, hold, watch', contents: `${link} export { hold, watch } from '@chanmesh/state';` },
  { title: 'Router, dial, globFilter', contents: `${link} export { globFilter } from '@chanmesh/proxy';` },
];

const kilobytes = (bytes) => `${(bytes / 1000).toFixed(1)} KB`;
const ownerOf = (path) => /.*(?:node_modules|packages)\/([^/]+)/.exec(path)?.[1];

for (const { title, contents } of BUNDLES) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    metafile: true,
    write: false,
  });
  const code = outputFiles[0].contents;
  const gzipped = gzipSync(code, { level: 9 }).length;
  console.log(`${title}: ${kilobytes(gzipped)} gzipped, ${kilobytes(code.length)} minified`);

  const shares = new Map();
  for (const [path, { bytesInOutput }] of Object.entries(Object.values(metafile.outputs)[0].inputs)) {
    if (bytesInOutput > 0) shares.set(ownerOf(path), (shares.get(ownerOf(path)) ?? 0) + bytesInOutput);
  }
  const parts = [...shares].sort((a, b) => b[1] - a[1]).map(([name, bytes]) => `${name} ${kilobytes(bytes)}`);
  console.log(`  minified: ${parts.join(', ')}`);
}
