import { instrument } from '@chanmesh/otel';
import { intId, pathId, pathTemplate, Router, strId } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { newRouter } from '../../../tools/test-support/routers.js';
import { startSdk } from './support/sdk.js';

let sdk: ReturnType<typeof startSdk>;
beforeEach(() => void (sdk = startSdk()));

test.each([
  ['/orders/7/paid', '/orders/7/paid', '/orders/*/paid'],
  ['/orders/7/*', '/orders/7/paid', '/orders/*/*'],
  ['/users/*', '/users/ann', '/users/*'],
  ['/**', '/users/ann', '/**'],
  ['/a\nb', '/a\nb', '/a\\u000ab'],
])('a subscription on %j names %j as %j', (attached, id, pattern) => {
  const router = newRouter();
  instrument(router);
  router.subscribe(attached, () => undefined);
  router.publish(id, 1);
  expect(sdk.span(`process ${pattern}`).attributes['messaging.destination.name']).toBe(id);
});

test('ids that look like names are folded once they are many', () => {
  const router = newRouter();
  instrument(router);
  const lettersOf = (count: number) => String(count).replace(/\d/g, (digit) => 'ghijklmnop'[Number(digit)]!);
  for (let count = 0; count < 1000; count++) router.publish(`/users/${lettersOf(count)}/seen`, 1);
  expect(new Set(sdk.names()).size).toBe(101);
  expect(sdk.names().at(-1)).toBe('publish /users/*/seen');
});

test.each([
  ['/users/root', '/users/root'],
  ['/users/ann', '/users/:name'],
  ['/shops/acme/open', '/shops/*/open'],
  ['/shops/acme/shut', '/shops/**'],
  ['/v/2', '/v/2'],
  ['/v/3', '/v/*'],
])('the first given pattern names %s as %s on both sides', (id, pattern) => {
  const router = newRouter();
  const shop = pathTemplate('/shops/:shop/open').of<number>();
  instrument(router, { patterns: ['/users/root', '/users/:name', shop, pathId('/shops/**'), '/v/2'] });
  router.subscribe(id, () => undefined);
  router.publish(id, 1);
  expect(sdk.names()).toEqual([`process ${pattern}`, `publish ${pattern}`]);
});

test('a function names the ids that it knows, and its failure loses nothing', () => {
  const router = newRouter();
  instrument(router, {
    patterns({ value }) {
      if (value === '/bad/7') throw new Error('no');
      return value.startsWith('/users/') ? 'user' : undefined;
    },
  });
  for (const id of ['/users/ann', '/orders/7', '/bad/7']) router.publish(id, 1);
  expect(sdk.names()).toEqual(['publish user', 'publish /orders/*', 'publish /bad/*']);
});

test.each([
  ['scores', 'scores'],
  ['orders.7.paid', 'orders.*.paid'],
  ['user:7', 'user:*'],
  ['/a//7/', '/a//*/'],
  ['ann@example.com', '*'],
  ['mail:ann@example.com', 'mail:*'],
  ['**.7', '\\*\\*.*'],
])('the string id %j is named %j', async (id, pattern) => {
  const router = new Router({ ids: strId });
  instrument(router);
  router.publish(id, 1);
  expect(sdk.span(`publish ${pattern}`).attributes['messaging.destination.name']).toBe(id);
  await router.close();
});

test('an integer id is in no name, unless it is listed', async () => {
  const router = new Router({ ids: intId });
  instrument(router, { patterns: [1] });
  serve(router, 8, () => 0);
  router.publish(1, 0);
  router.publish(7, 0);
  await call(router, 8);
  expect(sdk.names()).toEqual(['publish 1', 'publish', 'chanmesh', 'chanmesh']);
  expect(sdk.span('publish').attributes['messaging.destination.name']).toBe('7');
  expect(sdk.all()[3]!.attributes).toMatchObject({ 'rpc.method': '_OTHER', 'rpc.method_original': '8' });
  await router.close();
});
