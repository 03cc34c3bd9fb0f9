import { existsSync } from 'node:fs';
import { join, sep } from 'node:path';
import ts from 'typescript';
import { librariesIn, root } from '../../packaging/packages.js';

const OPTIONS = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  noErrorTruncation: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.esnext.d.ts'],
  types: ['node'],
  typeRoots: [join(root, 'node_modules/@types')],
};

/** The declarations of one built checkout. */
export class Declarations {
  constructor(folder) {
    this.libraries = librariesIn(folder);
    /** The file of each library's main entry point, by the name that a program imports. */
    this.entries = new Map(this.libraries.map(({ manifest }) => [manifest.name, this.resolve(manifest.name)]));
  }

  owns(fileName) {
    return this.libraries.some(({ folder }) => fileName.startsWith(join(folder, 'dist') + sep));
  }

  /** The file of an entry point, if the checkout has it. */
  resolve(specifier) {
    const { folder, manifest } =
      this.libraries.find((library) => `${specifier}/`.startsWith(`${library.manifest.name}/`)) ?? {};
    const types = manifest?.exports[`.${specifier.slice(manifest.name.length)}`]?.types;
    if (types && !existsSync(join(folder, types))) throw new Error(`${join(folder, types)} is not built.`);
    return types && join(folder, types);
  }
}

/** Files that no program changes, such as those of the standard library, are parsed once. */
const parsed = new Map();

/**
 * A program with the main entry points of several checkouts, and with the texts in `overlay` as files or in place of
 * them. All share this checkout's copy of a dependency, as a user's program would, if it still has one.
 */
export function programOf(checkouts, overlay = new Map()) {
  const host = ts.createCompilerHost(OPTIONS, true);
  const { getSourceFile, fileExists } = host;
  host.fileExists = (fileName) => overlay.has(fileName) || fileExists(fileName);
  host.getSourceFile = (fileName, settings) => {
    if (overlay.has(fileName)) return ts.createSourceFile(fileName, overlay.get(fileName), settings, true);
    if (!parsed.has(fileName)) parsed.set(fileName, getSourceFile(fileName, settings));
    return parsed.get(fileName);
  };
  host.resolveModuleNameLiterals = (literals, importer, _reference, _options, file) =>
    literals.map((literal) => {
      const mode = ts.getModeForUsageLocation(file, literal, OPTIONS);
      const from = (place) => ts.resolveModuleName(literal.text, place, OPTIONS, host, undefined, undefined, mode);
      const checkout = checkouts.find((each) => each.owns(importer));
      if (!checkout || literal.text.startsWith('.')) return from(importer);
      const sibling = checkout.resolve(literal.text);
      if (sibling) return { resolvedModule: { resolvedFileName: sibling, extension: ts.Extension.Dts } };
      const shared = from(join(root, 'package.json'));
      return shared.resolvedModule ? shared : from(importer);
    });
  const entries = checkouts.flatMap((checkout) => [...checkout.entries.values()]);
  return ts.createProgram([...entries, ...overlay.keys()], OPTIONS, host);
}

/** What a module exports, by name, with re-exports followed to their declarations. */
export function exportsOf(program, fileName) {
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(fileName));
  return new Map(checker.getExportsOfModule(module).map((symbol) => [symbol.name, original(checker, symbol)]));
}

/** False for a type, and for a class that is exported with `export type`. */
export function exportsValue(program, fileName, name) {
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(fileName));
  return checker.getTypeOfSymbol(module).getProperty(name) !== undefined;
}

export function original(checker, symbol) {
  return symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

/** The node that names the type to which `node` refers, if it refers to one. */
export function typeNameOf(node) {
  if (ts.isTypeReferenceNode(node)) return node.typeName;
  return ts.isImportTypeNode(node) && !node.isTypeOf ? node.qualifier : undefined;
}

/** How a declaration file is written in an import. */
export const specifierOf = (fileName) => JSON.stringify(fileName.replace(/\.d\.ts$/, '.js'));
