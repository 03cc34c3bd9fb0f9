import { join } from 'node:path';
import { listen } from '@chanmesh/node';
import { instrument } from '@chanmesh/otel';
import { serve } from '@chanmesh/rpc';
import { build } from 'esbuild';
import { describeInBrowser } from '../../../tools/test-support/browser.js';
import { WS } from '../../../tools/test-support/loopback.js';
import { newRouter } from '../../../tools/test-support/routers.js';
import { startSdk } from './support/sdk.js';

describeInBrowser('in a browser', (open) => {
  test("a page's trace goes on in the server", async () => {
    const [sdk, router] = [startSdk(), newRouter()];
    instrument(router);
    serve(router, '/carts/*', () => 0);
    const { url } = await listen(router, WS);
    const entryPoints = [join(__dirname, 'fixtures/page.js')];
    const { outputFiles } = await build({ entryPoints, bundle: true, write: false });

    // The listener's own answer to a plain request serves as a page of its origin.
    const { page } = await open(url.replace('ws', 'http'));
    await page.evaluate(outputFiles[0]!.text);
    const spans = await page.evaluate(`traced(${JSON.stringify(url)})`);
    expect(spans).toEqual([['/carts/*', sdk.span('/carts/*').spanContext().traceId]]);
  });
});
