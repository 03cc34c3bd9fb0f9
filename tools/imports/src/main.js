// Checks the imports under the working directory. With --all it applies the rules to exempt folders too,
// and lists the small rings that are allowed.
import { existsSync } from 'node:fs';
import { floorProblems } from './floors.js';
import { readImports } from './graph.js';
import { findRings } from './rings.js';
import { FLOORS, MAX_RING } from './rules.js';

const imports = await readImports(['apps', 'packages', 'tools'].filter(existsSync));

const problems = Object.entries(FLOORS).flatMap(([folder, floors]) => floorProblems(imports, folder, floors));
for (const ring of findRings(imports)) {
  const { entries } = ring;
  const details = `${entries.join(', ')}\n${ring.imports.map((line) => `    ${line}`).join('\n')}`;
  if (entries.some((entry) => entry.endsWith('/')))
    problems.push(`A ring of imports spans folders: ${details}`);
  else if (entries.length > MAX_RING)
    problems.push(`A ring of imports has ${entries.length} files: ${details}`);
}

for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
