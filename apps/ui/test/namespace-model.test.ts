import type { ListedId } from '@chanmesh/proxy';
import { pathId } from '@chanmesh/router';
import type { Mount } from '../page/mesh-model.js';
import { NamespaceModel } from '../page/namespace-model.js';
import { Traffic } from '../src/traffic.js';

/** `rates` are those of publishes. */
function rowsOf(
  listed: [ListedId['role'], string][],
  rates: Record<string, number>,
  text = '',
  mounts: Mount[] = [],
) {
  const model = new NamespaceModel();
  model.list(listed.map(([role, id]) => ({ role, id: pathId(id) })));
  const traffic = new Traffic({ start: 0 });
  for (const [id, count] of Object.entries(rates))
    traffic.add({ kind: 'publish', id: pathId(id), count, bytes: 0 }, 500);
  return Object.fromEntries(model.rows(traffic.rows(1000), mounts, text).map((row) => [row.key, row]));
}

const inboxes = Array.from({ length: 1000 }, (_, user): [ListedId['role'], string] => [
  'receiver',
  `/users/${user}/inbox`,
]);

test('similar ids share a row with their traffic', () => {
  const rows = rowsOf(inboxes, { '/users/7/inbox': 3, '/users/8/inbox': 4 });
  expect(Object.values(rows)).toMatchObject([{ key: '/users/*/inbox', ids: { length: 1000 }, messages: 7 }]);
});

test('a search finds an id in a pattern, and claims no rate for it', () => {
  expect(Object.values(rowsOf(inboxes, { '/users/7/inbox': 3 }, '/777/'))).toMatchObject([
    { key: '/users/777/inbox', isMeasured: false },
  ]);
});

test('an id with none like it, and a pattern that cannot be folded, are shown as they are', () => {
  const ids = ['/jobs/7', '/**/alarm', '/{a,b/c}/1'];
  expect(
    Object.keys(
      rowsOf(
        ids.map((id) => ['server', id]),
        {},
      ),
    ),
  ).toEqual(ids);
});

test("a receiver's pattern and a mount have the sum of what they match", () => {
  const mounts = ['/plant', '/{broken'].map((path) => ({ path, label: 'plant' }));
  const rows = rowsOf([['receiver', '/**']], { '/plant/oven': 2, '/shop/7': 3 }, '', mounts);
  expect(rows).toMatchObject({ '/**': { messages: 0, covered: 5 }, '/plant/**': { covered: 2 } });
});
