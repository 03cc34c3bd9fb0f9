import { CompilerState, ExtractorConfig } from '@microsoft/api-extractor';
import { join } from 'node:path';

const compilerOptions = { module: 'nodenext', lib: ['esnext', 'dom'], types: ['node'], skipLibCheck: true };
const entryOf = ({ folder }) => join(folder, 'dist/index.d.ts');

/** What API Extractor needs for each library, with the outputs that `outputsOf` names. All share one compilation. */
export function extractorSettings(libraries, outputsOf) {
  const configs = libraries.map((library) =>
    ExtractorConfig.prepare({
      packageJsonFullPath: join(library.folder, 'package.json'),
      configObjectFullPath: undefined,
      configObject: {
        projectFolder: library.folder,
        mainEntryPointFilePath: entryOf(library),
        newlineKind: 'lf',
        compiler: { overrideTsconfig: { compilerOptions, files: [entryOf(library)] } },
        ...outputsOf(library),
      },
    }),
  );
  const compilerState = CompilerState.create(configs[0], { additionalEntryPoints: libraries.map(entryOf) });
  return libraries.map(({ name }, index) => ({ name, config: configs[index], compilerState }));
}
