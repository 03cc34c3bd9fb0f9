import { cruise } from 'dependency-cruiser';

/** Maps each source file under `folders` to those that it imports by a relative path, for values or for types. */
export async function readImports(folders) {
  const { output } = await cruise(folders, {
    tsPreCompilationDeps: true,
    exclude: '(^|/)(dist|node_modules)/',
    skipAnalysisNotInRules: true,
  });
  const files = output.modules.filter(({ source }) => folders.some((folder) => isIn(folder, source)));
  return new Map(files.map((file) => [file.source, relativeImportsOf(file)]));
}

export function isIn(folder, path) {
  return path === folder || path.startsWith(`${folder}/`);
}

function relativeImportsOf({ source, dependencies }) {
  const relative = dependencies.filter(({ module }) => module.startsWith('.'));
  // An import that is not followed could hide a ring.
  const lost = relative.find(({ couldNotResolve }) => couldNotResolve);
  if (lost) throw new Error(`${source} imports ${lost.module}, which does not exist.`);
  return relative.map(({ resolved }) => resolved);
}
