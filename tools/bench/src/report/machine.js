import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { join } from 'node:path';
import { natsServerEnvironment } from '../peers/nats-server.js';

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

export function describePeers() {
  const names = [...Object.keys(require('../../package.json').devDependencies), ...FROM_THE_ROOT];
  const { stdout } = spawnSync('nats-server', ['--version'], {
    env: natsServerEnvironment,
    encoding: 'utf8',
  });
  const server = stdout ? [stdout.trim().replace(': v', ' ')] : [];
  return [...names.map((name) => `${name} ${versionOf(name)}`), ...server].join(', ');
}
