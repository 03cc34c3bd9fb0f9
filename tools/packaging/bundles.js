// Bundles the built workspaces, with every library that is not among the root's `dependencies` or its peers.
import { transform } from 'esbuild';
import { createRequire, isBuiltin } from 'node:module';
import { join } from 'node:path';
import { rolldown } from 'rolldown';
import { dropAssignedFields } from './assigned-fields.js';
import { browserLibraries, libraries, root, rootManifest } from './packages.js';

const peers = Object.keys(rootManifest.peerDependencies);
const installed = [...Object.keys(rootManifest.dependencies), ...peers].map(
  (name) => new RegExp(`^${name}(/|$)`),
);
/** `ws` uses these if a program has them. */
const WS_ADDONS = ['bufferutil', 'utf-8-validate'];
const BANNER = '// The licences of the libraries bundled with chanmesh are in dist/licences.txt.\n';

const entriesOf = (some) =>
  Object.fromEntries(some.map(({ name, folder }) => [name, join(folder, 'dist/index.js')]));
const ownerOf = (file) => /.*(?:node_modules|packages|apps)[\\/](?:@[^\\/]+[\\/])?([^\\/]+)/.exec(file)?.[1];

/** Names a shared chunk for the package of its last module, so that a stack trace says whose code it is. */
const nodeChunkName = ({ moduleIds }) => `${ownerOf(moduleIds.at(-1)) ?? 'runtime'}-[hash].cjs`;

async function bundle(input, output) {
  const build = await rolldown({
    cwd: root,
    onLog(level, log) {
      if (level === 'warn' && log.code !== 'PLUGIN_TIMINGS') throw new Error(log.message);
    },
    ...input,
  });
  try {
    return (await build.generate(output)).output;
  } finally {
    await build.close();
  }
}

const NATS_HEADERS = join(createRequire(import.meta.url).resolve('@nats-io/nats-core'), '../headers.js');

const nodeSubstitutes = {
  name: 'node-substitutes',
  resolveId(source) {
    if (isBuiltin(source)) return { id: source.replace(/^(node:)?/, 'node:'), external: true };
    // The bridge needs one function of the client. The rest would not load in a program's ES module bundle.
    if (source === '@nats-io/nats-core') return '\0nats-headers';
    return installed.some((name) => name.test(source)) || WS_ADDONS.includes(source) ? false : null;
  },
  load(file) {
    if (file === '\0nats-headers') return `export { headers } from ${JSON.stringify(NATS_HEADERS)};`;
    // Bun cannot put its look-alike in the place of a bundled `ws`.
    if (file === join(root, 'packages/node/dist/ws-library.js'))
      return "import { WebSocket, WebSocketServer } from 'ws'; export const wsLibrary = () => ({ WebSocket, WebSocketServer });";
    return null;
  },
};

/** npm does not install an optional peer, so the entry point that lacks one says what to do. */
function explainMissingPeers(code, entry) {
  return code.replaceAll(/\brequire\("([^"]+)"\)/g, (call, name) => {
    if (!peers.includes(name)) return call;
    const advice = `chanmesh/${entry} needs the package ${name}. Install it with: npm install ${name}`;
    return `(() => {
      try { return ${call}; } catch (cause) {
        if (cause?.code !== 'MODULE_NOT_FOUND') throw cause;
        throw Object.assign(new Error(${JSON.stringify(advice)}, { cause }), { code: cause.code });
      }
    })()`;
  });
}

/** CommonJS, for `import` and `require` alike, so that a process never has two copies. */
export async function bundleForNode() {
  const chunks = await bundle(
    {
      input: { ...entriesOf(libraries), cli: join(root, 'apps/cli/dist/main.js') },
      platform: 'node',
      plugins: [nodeSubstitutes],
    },
    {
      format: 'cjs',
      strict: true,
      esModule: true,
      dynamicImportInCjs: false,
      entryFileNames: '[name].cjs',
      chunkFileNames: nodeChunkName,
    },
  );
  return Promise.all(
    chunks.map(async ({ name, isEntry, fileName, code, moduleIds }) => {
      // In a program's ES module bundle there is no `require` for Node's own modules.
      const portable = code.replaceAll(/\brequire\("(node:[\w/]+|url)"\)/g, 'process.getBuiltinModule("$1")');
      // Classes and functions keep their names, and lines stay short, for stack traces.
      // The command's own do not: with a `format`, esbuild renames the top level too.
      const format = fileName.startsWith('cli') ? 'cjs' : undefined;
      const small = await transform(explainMissingPeers(portable, name), {
        minify: true,
        format,
        lineLimit: 120,
        legalComments: 'none',
      });
      const shebang = isEntry && name === 'cli' ? '#!/usr/bin/env node\n' : '';
      return { fileName, moduleIds, code: shebang + BANNER + small.code };
    }),
  );
}

/** A bundler drops a chunk that a page does not use, so parts that are often used alone, or not at all, have their own. */
const PARTS = {
  ids: /packages.router.dist.ids\b/,
  bytes: /packages.link.dist.(chunks|bytes)\b/,
  compression: /packages.link.dist.transform.compression|node_modules.fflate\b/,
  // Every link's policy imports `glob-bounds`, which needs no matcher.
  glob: /packages.proxy.dist.policy.glob(?!-bounds)|node_modules.picomatch\b/,
};

/** Every module but an entry point belongs to a part, to the router's `base`, or to the rest of its package. */
function browserChunkOf(file, graph) {
  const { isEntry, importers } = graph.getModuleInfo(file);
  if (isEntry || !ownerOf(file)) return null;
  const part = Object.keys(PARTS).find((name) => PARTS[name].test(file));
  if (part) return part;
  if (importers.includes(join(root, 'packages/router/dist/base.js'))) return 'base';
  const isOurs = (path) => !path.includes('node_modules', root.length);
  return isOurs(file) ? ownerOf(file) : browserChunkOf(importers.find(isOurs) ?? importers[0], graph);
}

export function bundleForBrowsers() {
  return bundle(
    {
      input: entriesOf(browserLibraries),
      platform: 'browser',
      external: installed,
      plugins: [dropAssignedFields],
      preserveEntrySignatures: 'allow-extension',
    },
    {
      format: 'esm',
      entryFileNames: 'browser/[name].js',
      chunkFileNames: 'browser/[name]-[hash].js',
      codeSplitting: {
        groups: [{ name: browserChunkOf, debugName: 'parts' }],
        includeDependenciesRecursively: false,
      },
      postBanner: BANNER,
      comments: { legal: false, jsdoc: false, annotation: true },
      minify: {
        mangle: { toplevel: true, keepNames: { class: true, function: false } },
        compress: true,
        codegen: { removeWhitespace: true },
      },
    },
  );
}
