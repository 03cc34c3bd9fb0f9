import { MeshModel } from '../page/mesh-model.js';
import { hear, linksTo, linkTo, PAGE } from './reports.js';

let model: MeshModel;
beforeEach(() => void (model = new MeshModel(PAGE)));

const linkStates = (now: number) => model.view(now).links.map(({ state }) => state);

test('the two ends of doubled links make two links, and trouble at either end shows', () => {
  hear(model, 'a', [linkTo('b'), linkTo('b', { state: 'interrupted' })]);
  hear(model, 'b', [linkTo('a'), linkTo('a')], 1);
  expect(linkStates(1)).toEqual(['open', 'interrupted']);
});

test('a router that stops reporting is shown as gone, then forgotten', () => {
  hear(model, 'a', [linkTo('b')]);
  const statesAt = (now: number) => model.view(now).routers.map(({ state }) => state);
  expect(statesAt(4000)).toEqual(['reporting', 'unrevealed']);
  expect(statesAt(4001)).toEqual(['gone', 'gone']);
  expect(model.view(19_001)).toMatchObject({ routers: [], links: [] });
});

test('a router that stops reporting but is still linked is silent, and its clients have not gone', () => {
  hear(model, 'site', [linkTo('hub'), linkTo('client', { rate: 50 })]);
  hear(model, 'hub', [linkTo('site')], 10_000);
  const { routers, links } = model.view(10_000);
  expect(routers.map(({ id, state }) => `${id} ${state}`)).toEqual([
    'site silent',
    'hub reporting',
    'client unrevealed',
  ]);
  expect(links).toMatchObject([{ state: 'unknown', messages: 0 }, { state: 'open' }]);
});

test('a link is slow if it holds up senders while it carries little, or has much more than a second of backlog', () => {
  const links = [
    { slow: true },
    { backlog: 500, rate: 10 },
    { backlog: 500, rate: 1000 },
    { backlog: 3 },
    { slow: true, rate: 400 },
  ];
  hear(
    model,
    'hub',
    links.map((changes, index) => linkTo(`client${index}`, changes)),
  );
  expect(linkStates(0)).toEqual(['slow', 'slow', 'open', 'open', 'open']);
});

test('routers with one name are told apart', () => {
  hear(
    model,
    'hub',
    ['x1', 'x2'].map((router) => linkTo(router, { peer: { router, name: 'worker' } })),
  );
  expect(model.view(0).routers.map(({ label }) => label)).toEqual(['hub', 'worker #x1', 'worker #x2']);
});

test("the busiest link is never the page's own", () => {
  hear(model, 'hub', [linkTo(PAGE, { rate: 900 }), linkTo('a', { rate: 9 }), linkTo('b', { rate: 2 })]);
  expect(model.view(0).busiest).toMatchObject({ to: { id: 'a' } });
});

test('a low rate is evened out, and a high one is shown at once', () => {
  const rates = [4, 0, 500, 0].map((rate, second) => {
    hear(model, 'hub', [linkTo('a', { rate })], second * 1000);
    return Math.round(model.view(second * 1000).links[0]!.messages);
  });
  expect(rates).toEqual([4, 3, 500, 0]);
});

describe('a hub with more links than it lists', () => {
  const oldest = linksTo('old', 200);

  test('of an earlier release has the others counted', () => {
    hear(model, 'hub', oldest, 0, { omitted: 4800, behind: [linkTo('late', { backlog: 99 })] });
    expect(model.view(0).routers[0]!.crowd).toEqual({ count: 4799, interrupted: 0, messages: 0 });
  });

  test('has not lost a link that merely stops standing out', () => {
    hear(model, 'hub', oldest, 0, { omitted: 4800, notable: [linkTo('star', { rate: 70 })] });
    expect(model.view(0).busiest).toMatchObject({ to: { id: 'star' } });
    hear(model, 'hub', oldest.slice(1), 1, { omitted: 4800 });
    const gone = model.view(1).links.filter(({ state }) => state === 'gone');
    expect(gone.map(({ to }) => to.id)).toEqual(['old0']);
  });

  test('counts a client that reports for itself once', () => {
    const rate = (messages: number) => ({ messages, bytes: 0 });
    hear(model, 'hub', oldest, 0, {
      omitted: 10,
      unnamed: { interrupted: 2, sent: rate(30), received: rate(0) },
    });
    hear(model, 'young', [linkTo('hub', { rate: 4 })]);
    expect(model.view(0).routers[0]!.crowd).toEqual({ count: 9, interrupted: 2, messages: 26 });
  });
});

test.each([
  [6000, false],
  [6001, true],
])(
  'with %i clients that report, whether the map is partial is %s, and a hub still has room',
  (count, partial) => {
    for (let client = 0; client < count; client++) hear(model, `client${client}`, [linkTo('hub')]);
    hear(model, 'hub', linksTo('client', 200));
    const view = model.view(0);
    expect(view).toMatchObject({ routers: { length: 6001 }, partial });
    expect(view.routers.find(({ id }) => id === 'hub')!.state).toBe('reporting');
  },
);
