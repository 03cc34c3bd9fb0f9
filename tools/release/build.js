// Builds the commits in releases.json from git history, each with the compiler and dependencies of its own lock file.
import { buildSync } from 'esbuild';
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { librariesIn, root } from '../packaging/packages.js';

const cache = join(root, '.cache/releases');
/** A change to this file makes new builds. */
const recipe = createHash('sha256')
  .update(readFileSync(import.meta.filename))
  .digest('hex')
  .slice(0, 8);

/** Every release, built now unless the cache has it. */
export function builtReleases() {
  const releases = JSON.parse(readFileSync(join(import.meta.dirname, 'releases.json'), 'utf8'));
  if (releases.length === 0) throw new Error('tools/release/releases.json lists no release.');
  return releases.map(({ version, commit, protocol }) => {
    const folder = join(cache, `${commit.slice(0, 12)}-${recipe}`);
    if (!existsSync(folder)) build(version, commit, folder);
    return { version, commit: commit.slice(0, 7), protocol, folder };
  });
}

function build(version, commit, folder) {
  requireInHistory(version, commit);
  console.error(`Building release ${version} in ${folder}`);
  mkdirSync(cache, { recursive: true });
  // Only a finished build gets the final name, so one that is interrupted, or runs beside another, does no harm.
  const draft = mkdtempSync(`${folder}-draft-`);
  try {
    run(root, 'git', 'archive', '--output', join(draft, 'source.tar'), commit);
    run(draft, 'tar', '-xf', 'source.tar');
    const quietly = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    run(draft, 'npm', 'ci', '--include=dev', ...quietly);
    run(draft, process.execPath, 'node_modules/typescript/bin/tsc', '-b', '--noCheck', 'apps/cli');
    run(draft, 'npm', 'prune', '--omit=dev', ...quietly);
    writeEntries(draft);
    renameSync(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

function requireInHistory(version, commit) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status === 0) return;
  const { stdout } = spawnSync('git', ['rev-parse', '--is-shallow-repository'], { cwd: root });
  const advice =
    String(stdout).trim() === 'true'
      ? 'this clone is shallow. Run: git fetch --unshallow'
      : 'git does not find it here. Use a full clone, and check tools/release/releases.json.';
  throw new Error(`Release ${version} is built from commit ${commit}, but ${advice}`);
}

/**
 * Writes one module with a namespace for each entry point under packages/: `router`, `routerExtension` and so on. Jest gets it as a
 * bundle, because it loads only CommonJS and would resolve the release's own imports to the current sources.
 */
function writeEntries(folder) {
  const libraries = librariesIn(folder).filter((library) =>
    library.folder.startsWith(join(folder, 'packages')),
  );
  const lines = libraries.flatMap(({ name, manifest }) => [
    `export * as ${name} from '${manifest.name}';`,
    manifest.exports['./extension'] ? `export * as ${name}Extension from '${manifest.name}/extension';` : '',
  ]);
  writeFileSync(join(folder, 'entries.js'), lines.join('\n'));
  buildSync({
    absWorkingDir: folder,
    entryPoints: ['entries.js'],
    outfile: 'entries.cjs',
    bundle: true,
    platform: 'node',
    external: Object.keys(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).dependencies),
  });
}

function run(cwd, command, ...args) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    cwd,
    encoding: 'utf8',
    timeout: 300_000,
  });
  if (status !== 0)
    throw new Error(`${command} ${args.join(' ')} failed:\n${error?.message ?? stdout + stderr}`);
}
