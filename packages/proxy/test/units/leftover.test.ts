import { defineIdKind, pathId } from '@chanmesh/router';
import { nameOf } from '@chanmesh/router/extension';
import { among, idNamed, leftoverOf } from '../../src/bus/shared/leftover.js';
import { PublishBatch } from '../../src/bus/shared/publish-batch.js';
import { Receipt } from '../../src/bus/shared/receipt.js';
import { nowhere } from '../../src/bus/shared/route.js';

function batchOn(...paths: string[]) {
  const receipt = new Receipt({ add() {} }, { onNews() {} }, 1, paths.length);
  return new PublishBatch({ routes: paths.map((path) => nowhere(pathId(path))), receipt } as never);
}

test('the links that shared a batch share its names too', () => {
  const batch = batchOn('/a', '/b');
  const [one, other] = [leftoverOf(batch, batch.whole), leftoverOf(batch, batch.whole)];
  expect(one).toMatchObject({ names: ['/a', '/b'], places: undefined });
  expect(other.names).toBe(one.names);
});

test('a choice from a part keeps each message at its place in the receipt', () => {
  const left = leftoverOf(batchOn('/a', '/b', '/c', '/b'), { indexes: [1, 2, 3] });
  expect(among(left, (name) => name === '/b')).toMatchObject({ names: ['/b', '/b'], places: [1, 3] });
});

test('a name that its kind cannot read back stands for any id', () => {
  expect(String(idNamed(pathId, '/a'))).toBe('/a');
  const lengthId = defineIdKind({
    name: 'length',
    parse(value) {
      if (typeof value !== 'string') throw new TypeError('it is no text');
      return value.length;
    },
  });
  expect(idNamed(lengthId, nameOf(lengthId('abc' as never)))).toBe('any');
});
