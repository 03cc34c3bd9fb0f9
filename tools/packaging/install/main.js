// Installs the project as users would, in empty folders outside the checkout, and tries what the docs promise.
import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { packages, root, rootManifest } from '../packages.js';
import { checks, checkWithoutPeers, OLDEST_TYPESCRIPT } from './checks.js';
import { Project, run, tool } from './project.js';

const MIB = 2 ** 20;
const MOST_OWN_BYTES = 2.5 * MIB;
const NODE_TYPES = `@types/node@${rootManifest.devDependencies['@types/node']}`;
const OLDEST_OTEL_API = '@opentelemetry/api@1.9.0';
/** Newer than the client that comes with chanmesh, so that the project has two copies. */
const OWN_NATS_CLIENT = '@nats-io/transport-node@3.4.0';

const scratch = mkdtempSync(join(tmpdir(), 'chanmesh-install-'));
const filesIn = (folder) => readdirSync(folder).map((name) => join(folder, name));

async function installed(name, prefix, sources, expectedWarning = /^$/) {
  const project = new Project(join(scratch, name), prefix);
  const { stderr } = await project.install(...sources);
  const warnings = stderr.split('\n').filter((line) => line && !expectedWarning.test(line));
  assert.deepEqual(warnings, [], `The install from ${name} must give no warning.`);
  return project;
}

function checkSize(project) {
  const inMib = (bytes) => `${(bytes / MIB).toFixed(2)} MiB`;
  const [own, all] = [project.size('chanmesh').bytes, project.size()];
  assert.ok(
    own < MOST_OWN_BYTES,
    `chanmesh takes ${inMib(own)}, and must stay under ${inMib(MOST_OWN_BYTES)}.`,
  );
  project.report(`${inMib(own)} of its own files, ${inMib(all.bytes)} in all, ${inMib(all.onDisk)} on disk`);
}

async function tryAll(project, ...extras) {
  await checkWithoutPeers(project);
  project.report('only otel needs the OpenTelemetry API, and it says so');
  await project.install(NODE_TYPES, `typescript@${OLDEST_TYPESCRIPT}`, OLDEST_OTEL_API, ...extras);
  for (const [name, check] of Object.entries(checks)) {
    await check(project);
    project.report(name);
  }
}

async function tryBriefly(project) {
  project.copy('job.js', 'job.mjs');
  assert.equal(await project.node('--eval', "require('./job.mjs').job().then(console.log)"), 'done');
  assert.equal(await project.run('node_modules/.bin/chanmesh', '--version'), rootManifest.version);
  project.report('a program and the command run');
}

async function fromOneTarball(tarball) {
  await run(root, tool('publint'), 'run', '--strict', tarball);
  await run(root, tool('attw'), tarball);
  const project = await installed('one-tarball', 'chanmesh/', [tarball]);
  checkSize(project);
  await tryAll(project);
}

async function fromAllTarballs(tarballs) {
  const project = await installed('all-tarballs', '@chanmesh/', tarballs);
  const same = "require('chanmesh/router').Router === require('@chanmesh/router').Router";
  assert.equal(await project.node('--print', same), 'true');
  await tryAll(project, OWN_NATS_CLIENT);
}

async function fromLastCommit() {
  // A clone has to be built, and recent versions of npm say that they ran a script for it.
  const project = await installed(
    'git',
    'chanmesh/',
    [`git+${pathToFileURL(root)}`],
    /^npm warn install-scripts/,
  );
  await tryBriefly(project);
}

async function fromWorkspaces() {
  const folder = mkdtempSync(join(scratch, 'packed-'));
  const selection = packages.flatMap(({ manifest }) => ['--workspace', manifest.name]);
  await run(root, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder, ...selection);
  const project = new Project(join(scratch, 'workspaces'), '@chanmesh/');
  await project.install(...filesIn(folder));
  await tryBriefly(project);
}

try {
  const packed = join(scratch, 'packed');
  await run(root, 'npm', 'run', 'pack', '--', packed);
  // Two at a time. Both must end before the folders are removed.
  const outcomes = await Promise.allSettled([
    fromOneTarball(join(packed, `chanmesh-${rootManifest.version}.tgz`)).then(fromWorkspaces),
    fromAllTarballs(filesIn(packed)).then(() => process.env.THOROUGH && fromLastCommit()),
  ]);
  for (const { status, reason } of outcomes) if (status === 'rejected') throw reason;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
