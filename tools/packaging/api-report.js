// Compares the public API of the built packages with the reports in api/. With --write, updates them.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { libraries, root } from './packages.js';

const write = process.argv.includes('--write');
mkdirSync(join(root, 'api'), { recursive: true });

for (const { name, folder } of libraries) {
  const entry = join(folder, 'dist/index.d.ts');
  const compilerOptions = { module: 'nodenext', lib: ['esnext', 'dom'], types: ['node'], skipLibCheck: true };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(folder, 'package.json'),
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      apiReport: {
        enabled: true,
        reportFolder: join(root, 'api'),
        reportTempFolder: join(root, '.nx/api'),
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: write,
    printApiReportDiff: !write,
    messageCallback: (message) => (message.handled = message.logLevel === 'info'),
  });
  if (succeeded) continue;
  console.error(
    `The API of ${name} differs from its report. If no program breaks, run: npm run api -- --write`,
  );
  process.exitCode = 1;
}
