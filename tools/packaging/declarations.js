import { Extractor } from '@microsoft/api-extractor';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { extractorSettings } from './extractor.js';
import { libraries, root } from './packages.js';

/** Handles are disposable, and a program's own `lib` may not know of that. */
const PREAMBLE = '/// <reference lib="esnext.disposable" />\n';
const SIBLING = /from '@chanmesh\/(\w+)(?:\/base)?'/g;
const CLASS = /^export (declare class (\w+)\W)/gm;

const draftOf = ({ name }) => join(root, '.nx/declarations', `${name}.d.ts`);

/** One file of declarations for each library, with only what it exports. */
export function rollUpDeclarations() {
  const settings = extractorSettings(libraries, (library) => ({
    bundledPackages: ['@standard-schema/spec'],
    dtsRollup: { enabled: true, untrimmedFilePath: draftOf(library) },
    messages: { extractorMessageReporting: { default: { logLevel: 'none' } } },
  }));
  for (const { name, config, compilerState } of settings) {
    const messageCallback = (message) => (message.handled = message.logLevel === 'info');
    if (!Extractor.invoke(config, { compilerState, messageCallback }).succeeded)
      throw new Error(`The declarations of ${name} cannot be rolled up.`);
  }
  return Promise.all(libraries.map(finish));
}

async function finish(library) {
  const values = await import(pathToFileURL(join(library.folder, 'dist/index.js')).href);
  let code = readFileSync(draftOf(library), 'utf8').replaceAll(SIBLING, "from './$1.cjs'");
  // API Extractor forgets that a class was exported as a type only.
  for (const [all, declaration, name] of code.matchAll(CLASS))
    if (!(name in values)) code = `${code.replace(all, declaration)}export type { ${name} };\n`;
  return { fileName: `${library.name}.d.cts`, code: PREAMBLE + code };
}
