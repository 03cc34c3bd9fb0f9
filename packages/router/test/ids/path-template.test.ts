import { pathId, pathTemplate, Router } from '@chanmesh/router';
import fc from 'fast-check';
import { z } from 'zod';
import { coded, faultsOf } from '../fixtures.js';

const item = pathTemplate('/shops/:shop/items/:item');
const ODD = [
  '/',
  '*',
  '**',
  '.',
  '..',
  '\\',
  '{',
  '}',
  ',',
  '%',
  '%2F',
  '%u',
  'D800',
  ':',
  '\n',
  '\0',
  ' ',
  'a',
];
const UNICODE = ['\ud800', '\udc00', '😀', 'é', 'e\u0301', '\u2028', '\ufeff', '／'];
const texts = fc.array(fc.constantFrom(...ODD, ...UNICODE), { maxLength: 5 }).map((parts) => parts.join(''));
const seeded = { seed: 17, numRuns: 2000 };

test('any text stays in its segment of a concrete id, and comes back exactly', () => {
  fc.assert(
    fc.property(texts, texts, (shop, name) => {
      const id = item({ shop, item: name });
      // The template skips the parser, so the parser must agree with it.
      expect({ ...pathId(id.value) }).toEqual({ ...id, isPattern: false });
      expect([id.toString(), id.value.split('/').length]).toEqual([id.value, 5]);
      expect(item.params(Buffer.from(id.value).toString())).toEqual({ shop, item: name });
    }),
    seeded,
  );
});

test('a pattern gets the ids with its parameters, and no others', () => {
  const router = new Router();
  fc.assert(
    fc.property(texts, texts, texts, (shop, other, name) => {
      const got: unknown[] = [];
      const all = router.subscribe(item.pattern, () => got.push('all'));
      const one = router.subscribe(item.where({ shop }), (_, id) => got.push(item.params(id).shop));
      router.publish(item({ shop, item: name }), 0);
      router.publish(item({ shop: other, item: name }), 0);
      for (const subscription of [all, one]) subscription.close();
      expect(got.sort()).toEqual(['all', 'all', shop, ...(other === shop ? [shop] : [])].sort());
    }),
    { ...seeded, numRuns: 500 },
  );
  return router.close();
});

test.each(['%61dmin', '%2f', '50%', '%u0041', '%uD83D%uDE00', '\\*', '*', '%2Ex'])(
  'the segment %s is no spelling of a parameter',
  (segment) => {
    expect(() => item.params(`/shops/${segment}/items/1`)).toThrow(
      coded('ERR_INVALID_ID', 'no parameters of'),
    );
  },
);

test.each(['/shops/a/items', '/shops/a/items/1/2', '/shops/a/things/1', '/shopsx/a/items/1'])(
  '%s is not of the template',
  (path) => expect(() => item.params(path)).toThrow(coded('ERR_INVALID_ID', 'no parameters of')),
);

test('an id that is not of the template raises a fault in a handler that reads it', () => {
  const router = new Router();
  const faults = faultsOf(router);
  router.subscribe(item.pattern, (_, id) => item.params(id));
  router.publish('/shops/%61/items/1', 0);
  expect(faults).toEqual([coded('ERR_HANDLER', '/shops/:shop/items/:item')]);
});

test('literal segments are made canonical, and numbers count as their text', () => {
  const odd = pathTemplate('/\\a/\\*/:n/\\:b/{c}');
  expect(odd({ n: -1.5 }).value).toBe(pathId('/a/\\*/-1.5/:b/{c}').value);
  expect(odd.params(odd({ n: 1e21 }))).toEqual({ n: '1e+21' });
  expect(() => odd.params('/a/\\*/1/:b/other')).toThrow(coded('ERR_INVALID_ID'));
  expect(pathTemplate('/fixed')({}).value).toBe('/fixed');
});

test('every id has the options as they were at the definition', () => {
  const options = { type: 'Order', schema: z.number(), scope: 'local' as const };
  const [order, expected] = [pathTemplate('/orders/:id', options), { ...options }];
  options.type = 'Changed';
  for (const id of [order({ id: 1 }), order.pattern, order.where({}), order.of<1>().where({ id: 1 })])
    expect(id).toMatchObject(expected);
  expect(() => pathTemplate('/:a', { typo: 1 } as never)).toThrow(coded('ERR_INVALID_ARGUMENT', 'typo'));
});

test.each([undefined, null, NaN, true, {}, ['a']])('%p is no parameter, and never means any', (shop) => {
  const refusal = coded('ERR_INVALID_ARGUMENT', 'The parameter shop of /shops/:shop/items/:item');
  expect(() => item({ shop, item: 1 } as never)).toThrow(refusal);
  expect(() => item.where({ shop } as never)).toThrow(refusal);
});

test('a misspelt name, no parameters at all, and an id that is too long are refused', () => {
  expect(() => item.where({ shopp: 'a' } as never)).toThrow(coded('ERR_INVALID_ARGUMENT', 'shopp'));
  expect(() => item(undefined as never)).toThrow(coded('ERR_INVALID_ARGUMENT', 'shop'));
  expect(() => item({ shop: '/'.repeat(1400), item: 1 })).toThrow(coded('ERR_INVALID_ID', '4096'));
});

test.each([
  ['orders/:id', 'slash'],
  ['/orders/*/:id', 'no wildcards'],
  ['/{a,b}/:id', 'no wildcards'],
  ['/orders/:', 'whole segment'],
  ['/files/:name.json', 'whole segment'],
  ['/:__proto__', 'whole segment'],
  ['/:id/:id', 'twice'],
  ['/a//:id', 'empty segment'],
])('the template %s is refused', (path, why) => {
  expect(() => pathTemplate(path)).toThrow(coded('ERR_INVALID_ID', why));
});
