import type { IdKind, Kind } from '@chanmesh/router';
import { coded, type Open, packageOf, range, readAll, type RouterPackage, sendAndClose } from './harness.js';

const tupleId = ({ defineIdKind }: RouterPackage) =>
  defineIdKind({
    name: 'tuple',
    parse(value): readonly (string | number | null)[] {
      if (Array.isArray(value)) return value;
      throw new Error('it must be an array');
    },
    isPattern: (fields) => fields.includes(null),
    matches: (pattern, fields) =>
      pattern.length === fields.length && pattern.every((field, n) => field === null || field === fields[n]),
  });

const PATHS = ['/a', '/a/b', '/a/.b', '/a/b/c', '/ab', '/c/b', '/a/\\*', '/__proto__/constructor', '/error'];
const MATCHES = {
  '/a': ['/a'],
  '/a/**': ['/a', '/a/b', '/a/.b', '/a/b/c', '/a/\\*'],
  '/a/*': ['/a/b', '/a/.b', '/a/\\*'],
  '/a/\\*': ['/a/\\*'],
  '/a*': ['/a', '/ab'],
  '/**/b': ['/a/b', '/c/b'],
  '/{a,c}/b/**': ['/a/b', '/a/b/c', '/c/b'],
  '/__proto__/*': ['/__proto__/constructor'],
  '/constructor': [],
  '/error': ['/error'],
  '/**': PATHS,
};

export function ids(open: Open) {
  test('each pattern matches its paths and no others', async () => {
    const { a, b, settle } = await open();
    const receivers = Object.keys(MATCHES).map((pattern) => b.attachReceiver(pattern));
    await settle();
    for (const path of PATHS) a.publish(path, path);
    await settle();
    const got = receivers.map((rx) =>
      range(rx.length)
        .map(() => rx.tryRecv())
        .sort(),
    );
    expect(got).toEqual(Object.values(MATCHES).map((paths) => [...paths].sort()));
  });

  test('overlapping receivers each get all of 10,000 messages', async () => {
    const { a, b, settle } = await open();
    const got = Promise.all(['/a/**', '/a/b'].map((id) => readAll(b.attachReceiver(id))));
    await settle();
    await sendAndClose(a.attachSender('/a/b'), range(10_000));
    expect((await got).map(String)).toEqual([range(10_000).join(), range(10_000).join()]);
  });

  test.each<[string, (copy: RouterPackage) => unknown, unknown, unknown, unknown]>([
    ['int', (copy) => copy.intId, -7, -7, 7],
    ['str', (copy) => copy.strId, '__proto__', '__proto__', '*'],
    [
      'msg',
      (copy) => copy.msgId,
      { family: 1, tag: 'x' },
      { family: 1, tag: 'x' },
      { family: '1', tag: 'x' },
    ],
    ['tuple', tupleId, ['heat', 4], ['heat', null], ['heat', '4']],
  ])('%s ids bind where they match', async (_, kind, sent, matching, other) => {
    const { a, b, settle } = await open((copy) => ({ ids: kind(copy) as IdKind<Kind> }));
    const [rx, stranger] = [b.attachReceiver(matching), b.attachReceiver(other)];
    await settle();
    a.publish(sent, 1);
    await settle();
    await sendAndClose(a.attachSender(sent), [2]);
    const got = (await readAll(rx.messages())).map(({ id, value }) => [id.value, value]);
    expect([got, stranger.length]).toEqual([[1, 2].map((value) => [sent, value]), 0]);
  });

  test("both ends' scopes must allow a binding", async () => {
    const { a, b, member, settle } = await open();
    const scopes = ['global', 'local', 'remote'] as const;
    const senders = scopes.map((scope) => a.attachSender(packageOf(a).pathId('/x', { scope })));
    const receivers = scopes.map((scope) => b.attachReceiver(packageOf(b).pathId('/x', { scope })));
    await settle();
    const peers = scopes.map((scope) => (scope === 'global' || scope === member ? 2 : 0));
    expect([senders, receivers].map((ends) => ends.map((end) => end.peers))).toEqual([peers, peers]);
  });

  test('different type names do not bind, and raise a fault in each router', async () => {
    const { a, b, settle, takeFaults } = await open();
    const tx = a.attachSender(packageOf(a).pathId('/x', { type: 'Score' }));
    const receivers = ['Score', 'Order'].map((type) =>
      b.attachReceiver(packageOf(b).pathId(`/{x,${type}}`, { type })),
    );
    await settle();
    expect([tx.peers, ...receivers.map((rx) => rx.peers)]).toEqual([1, 1, 0]);
    const faults = takeFaults();
    expect(faults).toEqual([...new Set([a, b])].map(() => coded('ERR_TYPE_MISMATCH')));
    for (const fault of faults) expect(fault.message).toMatch(/Score.*Order/);
  });

  test('ids that were used once leave nothing behind', async () => {
    const { a, b, settle } = await open();
    let received = 0;
    b.subscribe('/once/*', () => void received++);
    await settle();
    const gauges = () => [a, b].map((r) => r.stats()).map((s) => [s.publishers, s.streams, s.routes]);
    const before = gauges();
    for (const n of range(300)) {
      a.publish(`/once/${n}`, n);
      b.attachReceiver(`/gone/${n}`).close();
      void a.attachSender(`/gone/${n}`).close();
    }
    await settle();
    await settle();
    expect([received, gauges(), b.idsForSend()]).toEqual([300, before, []]);
  });
}
