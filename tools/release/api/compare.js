import { join } from 'node:path';
import ts from 'typescript';
import { root } from '../../packaging/packages.js';
import { assignmentsFor } from './assignments.js';
import { LossFinder } from './losses.js';
import { Declarations, exportsOf, exportsValue, programOf, specifierOf } from './program.js';
import { Rebinding, withStrictMethods } from './rewrite.js';
import { findRoles } from './roles.js';

/** It is never written to disk. */
const ASSIGNMENTS = join(root, 'assignments.ts');

/** What would break a program that was written against one built checkout, if it were compiled against another. */
export function findBreaks(releasedFolder, currentFolder) {
  const checkouts = [releasedFolder, currentFolder].map((folder) => new Declarations(folder));
  const [release, current] = checkouts;
  const asBuilt = programOf(checkouts);
  const { kept, breaks, header } = pairExports(asBuilt, release, current);
  const roles = findRoles(asBuilt.getTypeChecker(), release, releasedSymbols(asBuilt, release));

  const todays = new Map(kept.map(({ symbol, importType }) => [symbol, importType]));
  const rebinding = new Rebinding(asBuilt.getTypeChecker(), todays);
  const overlay = new Map();
  for (const file of asBuilt.getSourceFiles()) {
    if (release.owns(file.fileName)) overlay.set(file.fileName, rebinding.textOf(file));
    if (current.owns(file.fileName)) overlay.set(file.fileName, withStrictMethods(file));
  }
  const lines = kept.flatMap((entry) =>
    assignmentsFor(entry, roles.get(entry.symbol), rebinding).map((text) => ({ entry, text })),
  );
  overlay.set(ASSIGNMENTS, [header, ...lines.map(({ text }) => text)].join('\n'));

  const program = programOf(checkouts, overlay);
  const errors = errorsOf(program, lines);
  const finder = new LossFinder(program.getTypeChecker(), release);
  for (const entry of kept) {
    const { library, name, symbol, isValue } = entry;
    const [was, now] = checkouts.map(({ entries }) => exportsOf(program, entries.get(library)).get(name));
    const reasons = [...finder.inExport(was, now, isValue, roles.get(symbol)), ...(errors.get(entry) ?? [])];
    if (reasons.length > 0) breaks.push({ library, name, reasons });
  }
  return breaks;
}

/** Finds each released export in the current checkout. `header` imports the namespaces that `was` and `now` use. */
function pairExports(program, release, current) {
  const [kept, breaks, imports] = [[], [], []];
  for (const [index, [library, releasedEntry]] of [...release.entries].entries()) {
    const currentEntry = current.entries.get(library);
    if (!currentEntry) {
      breaks.push({ library, name: '*', reasons: ['The package is gone.'] });
      continue;
    }
    imports.push(`import * as was${index} from ${specifierOf(releasedEntry)};`);
    imports.push(`import * as now${index} from ${specifierOf(currentEntry)};`);
    const today = exportsOf(program, currentEntry);
    for (const [name, symbol] of exportsOf(program, releasedEntry)) {
      const importType = `import(${specifierOf(currentEntry)}).${name}`;
      const spellings = { was: `was${index}.${name}`, now: `now${index}.${name}`, importType };
      const isValue = exportsValue(program, releasedEntry, name);
      if (today.has(name)) kept.push({ library, name, symbol, isValue, ...spellings });
      else breaks.push({ library, name, reasons: ['It is no longer exported.'] });
    }
  }
  return { kept, breaks, header: imports.join(' ') };
}

function releasedSymbols(program, release) {
  return [...release.entries.values()].flatMap((entry) => [...exportsOf(program, entry).values()]);
}

/** The compiler's first complaint about each export. */
function errorsOf(program, lines) {
  const file = program.getSourceFile(ASSIGNMENTS);
  const unreadable = program.getSyntacticDiagnostics()[0];
  if (unreadable) throw new Error(`Cannot compare ${unreadable.file.fileName}: ${textOf(unreadable)}`);
  const errors = new Map();
  for (const diagnostic of program.getSemanticDiagnostics(file)) {
    const line = lines[file.getLineAndCharacterOfPosition(diagnostic.start).line - 1];
    if (!line) throw new Error(`Cannot compare the declarations: ${textOf(diagnostic)}`);
    if (!errors.has(line.entry)) errors.set(line.entry, [textOf(diagnostic)]);
  }
  return errors;
}

const textOf = ({ messageText }) =>
  ts.flattenDiagnosticMessageText(messageText, '\n').replaceAll(/import\("[^"]*"(, \{[^)]*\})?\)\./g, '');
