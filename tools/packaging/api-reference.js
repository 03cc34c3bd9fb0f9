// Makes docs/reference/api from the TSDoc, with TypeDoc.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Application, TSConfigReader } from 'typedoc';
import { libraries, root } from './packages.js';

const scratch = join(root, '.nx/reference');
const draft = join(scratch, 'pages');

const NOTICE = '<!-- Made from the TSDoc by `npm run api -- --write`. Do not edit. -->\n\n';
const ANCHOR = /<a id="([^"]+)"><\/a> ?/g;
const TABLES = [
  ...['index', 'parameters', 'interfaceProperties', 'classProperties', 'typeAliasProperties'],
  ...['typeDeclaration', 'propertyMembers'],
];
/** Parameters and results with no text of their own only repeat the signature above them. */
const REPEATS =
  /^#+ (Parameters\n\n\| Parameter \| Type \|\n(\|.*\n)+|Returns\n\n.*\n)(\n(?=#|\*\*\*)|(?!.|\n))/gm;

/** A module for each library, which sees the built declarations as a program does. */
function writeEntries() {
  rmSync(scratch, { recursive: true, force: true });
  mkdirSync(scratch, { recursive: true });
  const files = libraries.map(({ name, manifest }) => {
    const file = join(scratch, `${name}.ts`);
    const heading = `/**\n * ${manifest.description}. Import from \`chanmesh/${name}\`.\n * @module ${name}\n */`;
    writeFileSync(file, `${heading}\nexport * from '${manifest.name}';\n`);
    return file;
  });
  const compilerOptions = { module: 'nodenext', lib: ['esnext', 'dom'], types: ['node'], skipLibCheck: true };
  writeFileSync(join(scratch, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  return files;
}

/** The text of each page by its file's name. Throws, after printing why, if the TSDoc has a flaw. */
export async function referencePages() {
  const options = {
    name: 'API reference',
    entryPoints: writeEntries(),
    tsconfig: join(scratch, 'tsconfig.json'),
    plugin: ['typedoc-plugin-markdown'],
    out: draft,
    readme: 'none',
    logLevel: 'Warn',
    disableSources: true,
    excludeExternals: true,
    sort: ['alphabetical'],
    groupOrder: [
      'Classes',
      'Functions',
      'Variables',
      'Constructors',
      'Properties',
      'Accessors',
      'Methods',
      '*',
    ],
    // API Extractor asks for TSDoc on everything else.
    validation: { notDocumented: true, notExported: false, invalidLink: true },
    requiredToBeDocumented: ['Constructor'],
    packagesRequiringDocumentation: libraries.map(({ manifest }) => manifest.name),
    router: 'module',
    hidePageHeader: true,
    hideBreadcrumbs: true,
    useCodeBlocks: true,
    expandParameters: true,
    expandObjects: true,
    tableColumnSettings: { hideModifiers: true, hideInherited: true, hideOverrides: true },
    ...Object.fromEntries(TABLES.map((part) => [`${part}Format`, 'table'])),
  };
  const app = await Application.bootstrapWithPlugins(options, [new TSConfigReader()]);
  const project = await app.convert();
  if (project) app.validate(project);
  if (project) await app.generateOutputs(project);
  if (app.logger.hasErrors() || app.logger.hasWarnings()) throw new Error('The TSDoc has the flaws above.');
  return tidy(readdirSync(draft).map((file) => [file, readFileSync(join(draft, file), 'utf8')]));
}

/** Anchors are numbered through a page, so the unused ones would make every small change a long one. */
function tidy(pages) {
  const isUsed = (id) => pages.some(([, text]) => text.includes(`#${id})`));
  const tidied = (text) =>
    text.replaceAll(REPEATS, '').replaceAll(ANCHOR, (all, id) => (isUsed(id) ? all : ''));
  return new Map(pages.map(([file, text]) => [file, NOTICE + tidied(text)]));
}
