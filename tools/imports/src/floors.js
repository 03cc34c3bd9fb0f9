import { isIn } from './graph.js';

/** Describes what breaks the order of `floors` in `folder`. */
export function floorProblems(imports, folder, floors) {
  const levelOf = (path) => floors.findIndex((floor) => isIn(`${folder}/${floor}`, path));
  return [...imports].flatMap(([file, targets]) => {
    if (!isIn(folder, file)) return [];
    const level = levelOf(file);
    if (level < 0) {
      const inSubfolder = file.includes('/', folder.length + 1);
      return inSubfolder ? [`${file} is on none of the floors of ${folder}: ${floors.join(', ')}.`] : [];
    }
    const allowed = floors.slice(0, level).join(', ') || 'no other floor';
    return targets
      .filter((target) => isIn(folder, target) && (levelOf(target) < 0 || levelOf(target) > level))
      .map((target) => `${file} imports ${target}, but ${floors[level]} may import only: ${allowed}.`);
  });
}
