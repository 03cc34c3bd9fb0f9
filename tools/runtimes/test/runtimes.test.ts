import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { makeCertificates } from '../../test-support/certificates.js';
import { describeIf } from '../../test-support/program.js';

const certificates = JSON.stringify(makeCertificates());
const WAYS = ['tcp', 'unix', 'tls', 'ws', 'wss', 'http', 'httpOnFile', 'http2', 'globalWebSocket'];

/** The job on the workspaces, or on the package that users install, which a file in the checkout can name. */
function jobWith(prefix: string) {
  const job = readFileSync(join(__dirname, 'fixtures/main-job.js'), 'utf8');
  const path = join(__dirname, '../../../.nx/main-job.js');
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, job.replaceAll('@chanmesh/', prefix));
  return path;
}

// Bun and Deno are taken from their packages for Linux on x64, which need no install script.
const RUNTIMES: [name: string, file: string, flags: string[]][] = [
  ['Node', process.env.CHANMESH_NODE ?? '../../.cache/node/bin/node', []],
  ['Bun', 'node_modules/@oven/bun-linux-x64/bin/bun', ['--no-install']],
  ['Deno', 'node_modules/@deno/linux-x64-glibc/deno', ['run', '--allow-all', '--no-lock', '--cached-only']],
];

for (const [name, file, flags] of RUNTIMES) {
  const program = resolve(__dirname, '..', file);
  const missing = `${name} is not at ${program}. Get it with "npm run runtimes".`;

  describeIf(existsSync(program), missing)(name, () => {
    const each = test.each(['@chanmesh/', 'chanmesh/']);

    each('does the main job over every transport with %s*, and exits by itself', async (prefix) => {
      const folder = mkdtempSync(join(tmpdir(), 'chanmesh-'));
      const env = { ...process.env, DENO_DIR: folder, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
      try {
        const args = [...flags, jobWith(prefix), certificates, folder];
        const { stdout, stderr } = await promisify(execFile)(program, args, { env, timeout: 25_000 });
        expect([stdout.trim().split('\n'), stderr]).toEqual([WAYS, '']);
      } finally {
        rmSync(folder, { recursive: true });
      }
    });
  });
}
