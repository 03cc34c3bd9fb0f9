import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { join } from 'node:path';
import { serverEnvironment } from '../peers/server-program.js';

const require = createRequire(import.meta.url);
const FROM_THE_ROOT = ['ws', 'rxjs', 'cbor-x', '@nats-io/transport-node'];

export function describeMachine() {
  const model = cpus()[0]?.model.replace(/\s+/g, ' ').trim() ?? 'unknown processor';
  const memory = Math.round(totalmem() / 2 ** 30);
  return `${availableParallelism()} cores of ${model}, ${memory} GiB, ${type()} ${process.arch}, Node ${process.versions.node}`;
}

/** Reads the manifest as a file, since not every package exports it. */
function versionOf(name) {
  const manifests = require.resolve.paths(name).map((folder) => join(folder, name, 'package.json'));
  return JSON.parse(readFileSync(manifests.find(existsSync), 'utf8')).version;
}

function serverVersion(program) {
  const { stdout } = spawnSync(program, ['--version'], { env: serverEnvironment, encoding: 'utf8' });
  return stdout ? `${program} ${/\d+(\.\d+)+/.exec(stdout)?.[0]}` : [];
}

export function describePeers() {
  const names = [...Object.keys(require('../../package.json').devDependencies), ...FROM_THE_ROOT];
  const servers = ['nats-server', 'redis-server'].flatMap(serverVersion);
  return [...names.map((name) => `${name} ${versionOf(name)}`), ...servers].join(', ');
}
