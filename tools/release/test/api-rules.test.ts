import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { copyOf, root, runNode } from './support/checkout.js';

test('the API check names missing TSDoc, a hidden type, a private path and a stale reference', async () => {
  const parts = ['package.json', 'api', 'apps', 'docs/reference/api', 'packages', 'tools/packaging'];
  const copy = copyOf(root, parts);
  appendFileSync(
    join(copy, 'packages/rpc/dist/index.d.ts'),
    `import type { RouterPort } from '@chanmesh/router/extension';
    import type { Subject } from 'rxjs/internal/Subject';
    interface Hidden {}
    /** Its member has no TSDoc. */
    export interface Flawed { bare(hidden: Hidden, port: RouterPort): Subject<1> }
    export {};`,
  );
  appendFileSync(join(copy, 'docs/reference/api/router.md'), 'An edit.');

  const { code, stdout, stderr } = await runNode(copy, ['tools/packaging/api-report.js']);
  expect(code).toBe(1);
  for (const complaint of [
    /Missing documentation for "bare"/,
    /"Hidden" needs to be exported/,
    /private path: .*router\/extension/,
    /private path: .*rxjs\/internal/,
    /docs\/reference\/api is out of date/,
  ])
    expect(stdout + stderr).toMatch(complaint);
}, 120_000);
