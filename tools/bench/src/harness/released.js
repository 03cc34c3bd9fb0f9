// Runs the latest release beside the current code.
import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { builtReleases } from '../../../release/build.js';
import { isOurs, twinOf } from './names.js';

/**
 * Gives the release's commit, and a copy of the benchmark's sources whose imports resolve to its packages. A loader
 * hook could redirect them too, but its thread would add to the memory of one side.
 */
export function copyForRelease() {
  const release = builtReleases().at(-1);
  const copy = mkdtempSync(join(tmpdir(), 'chanmesh-bench-'));
  process.once('exit', () => rmSync(copy, { recursive: true, force: true }));
  cpSync(join(import.meta.dirname, '..'), join(copy, 'src'), { recursive: true });
  symlinkSync(join(release.folder, 'node_modules'), join(copy, 'node_modules'), 'junction');
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ type: 'module' }));
  return { commit: release.commit, sources: join(copy, 'src') };
}

function twinStart(start, sources) {
  return (team) => {
    team.runFrom(sources);
    return start(team);
  };
}

/** Gives each contender of ours a twin named `released…`, which runs from `sources`, and compares their speeds. */
export function withReleased(row, sources) {
  const { speeds = Object.keys(row.metrics).slice(0, 1) } = row;
  return {
    ...row,
    contenders: (settings) =>
      Object.fromEntries(
        Object.entries(row.contenders(settings)).flatMap(([name, start]) => [
          [name, start],
          ...(isOurs(name) ? [[twinOf(name), twinStart(start, sources)]] : []),
        ]),
      ),
    targets: (settings) => [
      ...row.targets(settings),
      ...Object.keys(row.contenders(settings))
        .filter(isOurs)
        .flatMap((subject) => speeds.map((metric) => ({ subject, metric, versus: [twinOf(subject)] }))),
    ],
  };
}
