// Installs current Node from conda-forge, since Node's makers publish no npm package.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

const prefix = join(import.meta.dirname, '../../.cache/node');

if (!process.env.CHANMESH_NODE && !existsSync(join(prefix, 'bin/node'))) {
  const args = ['create', '-y', '-q', '-p', prefix, '--override-channels', '-c', 'conda-forge', 'nodejs>=26'];
  const { status, error } = spawnSync('micromamba', args, { stdio: ['ignore', 2, 2] });
  if (error?.code === 'ENOENT')
    console.error('To test on current Node, install micromamba, or set CHANMESH_NODE to the path of a node.');
  else process.exitCode = status ?? 1;
}
