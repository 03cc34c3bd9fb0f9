// Each release's tutorial, run on the current build by that release's own test of it.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { copyOf } from './support/checkout.js';
import { releases } from './support/releases.js';

const TEST = 'tools/docs/test/tutorial.test.ts';

describe.each(releases.filter(({ folder }) => existsSync(join(folder, TEST))))(
  'with $commit',
  ({ folder }) => {
    // The copy has no packages of its own, so the programs find the current ones.
    const copy = copyOf(folder, ['docs', 'tools/docs/test']);
    mkdirSync(join(copy, 'packages'));
    jest.requireActual(join(copy, TEST));
  },
);
