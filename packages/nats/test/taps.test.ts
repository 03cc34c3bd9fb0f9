import { connect, globFilter } from '@chanmesh/proxy';
import { roundRobin, type Router } from '@chanmesh/router';
import { isJob, portOf } from '@chanmesh/router/extension';
import { call, serve } from '@chanmesh/rpc';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';
import { collect, until } from './fleet.js';
import { failing, useHubs } from './hubs.js';

const headers = { tenant: 'acme' };
const EACH_KIND = [
  ['publish', '/a/published', 1, headers],
  ['publish', '/a/published', 2, headers],
  ['send', '/a/sent', 3, headers],
  ['job', '/a/jobs', 4, headers],
  ['call', '/ask', 5, headers],
];

function watch(router: Router) {
  const seen: unknown[][] = [];
  portOf(router).openTap(
    '/**',
    'copies',
    ({ kind, id, value, headers }) => void seen.push([kind, id.value, value, headers]),
  );
  return seen;
}

const byValue = (seen: unknown[][]) => seen.toSorted((a, b) => Number(a[2]) - Number(b[2]));

describeWithNats('taps at a bridge', () => {
  const { fleet, hub, leaf } = useHubs();

  function receive(router: Router) {
    for (const id of ['/a/*', '/a/sent', '/a/**', '/*/published']) collect(router, id);
    serve(router, '/ask', () => 0);
  }

  async function sendEachKind(from: Router) {
    const [sent, jobs] = [
      from.attachSender('/a/sent'),
      from.attachSender('/a/jobs', { dispatch: roundRobin }),
    ];
    await fleet.settle();
    for (const n of [1, 2]) from.publish('/a/published', n, { headers });
    await sent.send(3, { headers });
    await jobs.send(4, { headers });
    await call(from, '/ask', 5, { headers });
    await fleet.settle();
  }

  test.each(['the hub', 'a leaf', 'both'])('what comes for %s is shown once, with its kind', async (whom) => {
    const near = await hub();
    const [guest, watcher] = [await leaf(near), await leaf(near)];
    if (whom !== 'the hub') receive(guest);
    if (whom !== 'a leaf') receive(near);
    const taps = [watch(near), watch(watcher)];
    await sendEachKind(whom === 'both' ? await leaf(await hub()) : await hub());
    await until(() => taps.every(({ length }) => length >= EACH_KIND.length));
    for (const seen of taps) expect(byValue(seen)).toEqual(EACH_KIND);
  });

  test.each(['brings it too', 'blocks it', 'brings it to another'])('and once if a link %s', async (how) => {
    const [from, to] = [await hub(), await hub()];
    await connect(
      from,
      to,
      how === 'blocks it'
        ? { filter: globFilter({ inward: { allow: ['/none'] }, outward: { allow: ['/none'] } }) }
        : {},
    );
    if (how === 'brings it to another') {
      const other = fleet.router();
      await connect(from, other);
      collect(other, '/a/{sent,published}');
    }
    receive(to);
    const seen = watch(to);
    await sendEachKind(from);
    await until(() => seen.length >= EACH_KIND.length);
    expect(byValue(seen)).toEqual(EACH_KIND);
  });

  test('a tap alone subscribes to nothing, takes no job and answers no call', async () => {
    const [from, near] = [await hub(), await hub()];
    const taps = [watch(near), watch(await leaf(near))];
    const jobs = from.attachSender('/jobs', { dispatch: roundRobin });
    await fleet.settle();
    from.publish('/news', 1);
    await failing(call(from, '/ask'), 'ERR_NO_RESPONDER');
    await fleet.settle();
    expect([jobs.peers, taps]).toEqual([0, [[], []]]);
  });

  test.each(['a bridged router', 'a leaf'])('%s can tell a job from a broadcast', async (who) => {
    const [from, near] = [await hub(), await hub()];
    const to = who === 'a leaf' ? await leaf(near) : near;
    const got: Record<string, unknown> = {};
    to.subscribe('/a/*', (_value, id) => void (got[id.value] = id.from && isJob(id)));
    serve(to, '/ask', () => 0);
    await sendEachKind(from);
    await until(() => Object.keys(got).length === 3);
    expect(got).toEqual({ '/a/published': false, '/a/sent': false, '/a/jobs': true });
  });
});
