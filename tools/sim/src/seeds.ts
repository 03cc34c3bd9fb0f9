// Which kind of run a seed makes. It is all arithmetic, so that a new kind leaves the other seeds as they were.
import { type Build, hasBus } from './build.js';

/** By chance, a tenth of the plain `mesh` and `deploy` seeds make an overflow run instead. */
export type RunKind = 'mesh' | 'deploy' | 'rough deploy' | 'absence' | 'unwanted' | 'identity';

/** For the seeds 2, 6, 10 and so on, in turn. */
const CONTRACT_KINDS: readonly RunKind[] = [
  'absence',
  'absence',
  'rough deploy',
  'unwanted',
  'absence',
  'absence',
  'absence',
  'rough deploy',
  'identity',
  'rough deploy',
];

/** `releases` are those that the seed mixes with the current code. */
export function kindOf(seed: number, releases: readonly Build[] = []): RunKind {
  if (releases.length > 0) return seed % 7 === 5 && releases.every(hasBus) ? 'deploy' : 'mesh';
  if (seed % 4 === 2) return CONTRACT_KINDS[((seed - 2) / 4) % CONTRACT_KINDS.length]!;
  return seed % 5 === 0 ? 'deploy' : 'mesh';
}

/** Of seven seeds, three mix with the releases that have no bus, three with the others, and one with all. */
export function releasesFor(seed: number, releases: readonly Build[]): readonly Build[] {
  const turn = seed % 7;
  const chosen = releases.filter((build) => turn === 6 || hasBus(build) === turn >= 3);
  return chosen.length > 0 ? chosen : releases;
}
