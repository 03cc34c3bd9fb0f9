// Runs the latest release beside the current code.
import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { builtReleases } from '../../../release/build.js';

const OURS = /^chanmesh/;
const twinOf = (name) => name.replace(OURS, 'released');

/**
 * A copy of the benchmark's sources whose imports resolve to the release's packages. A loader hook could
 * redirect them too, but its thread would add to the memory of one side.
 */
export function copyForRelease() {
  const release = builtReleases().at(-1);
  const copy = mkdtempSync(join(tmpdir(), 'chanmesh-bench-'));
  process.once('exit', () => rmSync(copy, { recursive: true, force: true }));
  cpSync(join(import.meta.dirname, '..'), join(copy, 'src'), { recursive: true });
  symlinkSync(join(release.folder, 'node_modules'), join(copy, 'node_modules'), 'junction');
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ type: 'module' }));
  return join(copy, 'src');
}

function twinStart(start, sources) {
  return (team) => {
    team.runFrom(sources);
    return start(team);
  };
}

/** Gives each contender named `chanmesh…` a twin named `released…`, which runs from `sources`, and compares the two. */
export function withReleased(row, sources) {
  return {
    ...row,
    contenders: (settings) =>
      Object.fromEntries(
        Object.entries(row.contenders(settings)).flatMap(([name, start]) => [
          [name, start],
          ...(OURS.test(name) ? [[twinOf(name), twinStart(start, sources)]] : []),
        ]),
      ),
    targets: (settings) => [
      ...row.targets(settings),
      ...Object.keys(row.contenders(settings))
        .filter((name) => OURS.test(name))
        .map((subject) => ({ subject, versus: [twinOf(subject)] })),
    ],
  };
}
