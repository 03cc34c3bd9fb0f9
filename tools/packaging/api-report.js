// Checks the public API of the built packages, and compares it with the reports in api/ and the reference in docs/.
// With --write, updates those.
import { Extractor } from '@microsoft/api-extractor';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { referencePages } from './api-reference.js';
import { extractorSettings } from './extractor.js';
import { libraries, root } from './packages.js';

const write = process.argv.includes('--write');
const [reportFolder, reportTempFolder] = [join(root, 'api'), join(root, '.nx/api')];
const IMPORT = /^import (?:type )?(?:\{ (\w+).*|.*) from '(.*)';$/gm;

/** The imports in a report that no program could make. */
function privateImports(report) {
  const routerExports = readFileSync(join(root, 'packages/router/dist/index.d.ts'), 'utf8').match(/\w+/g);
  // `link` may import the router only through `base`, so that stands for the main entry point where both have a name.
  const isPrivate = ([, name, from]) =>
    from === '@chanmesh/router/base' ? !routerExports.includes(name) : /\/(internal|extension)\b/.test(from);
  return [...report.matchAll(IMPORT)].filter(isPrivate).map(([line]) => line);
}

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

mkdirSync(reportFolder, { recursive: true });
const settings = extractorSettings(libraries, () => ({
  apiReport: { enabled: true, reportFolder, reportTempFolder },
  messages: {
    compilerMessageReporting: { default: { logLevel: 'error' } },
    extractorMessageReporting: {
      default: { logLevel: 'none' },
      'ae-forgotten-export': { logLevel: 'error' },
      'ae-undocumented': { logLevel: 'error' },
    },
  },
}));

for (const { name, config, compilerState } of settings) {
  const { errorCount, apiReportChanged } = Extractor.invoke(config, {
    compilerState,
    localBuild: write,
    printApiReportDiff: !write,
    messageCallback: (message) => (message.handled = message.logLevel === 'info'),
  });
  if (errorCount > 0) fail(`The API of ${name} has the errors above.`);
  for (const line of privateImports(readFileSync(config.reportTempFilePath, 'utf8')))
    fail(`The API of ${name} shows a type from a private path: ${line}`);
  if (apiReportChanged && !write)
    fail(`The API of ${name} differs from its report. If no program breaks, run: npm run api -- --write`);
}

const reference = join(root, 'docs/reference/api');
const pages = await referencePages();
if (write) rmSync(reference, { recursive: true, force: true });
mkdirSync(reference, { recursive: true });
if (write) for (const [file, text] of pages) writeFileSync(join(reference, file), text);
const kept = new Map(
  readdirSync(reference).map((file) => [file, readFileSync(join(reference, file), 'utf8')]),
);
if (!isDeepStrictEqual(kept, pages)) fail('docs/reference/api is out of date. Run: npm run api -- --write');
