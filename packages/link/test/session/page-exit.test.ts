import { linked } from './support.js';

const page = new EventTarget();
const fire = (type: string) => page.dispatchEvent(new Event(type));
Object.assign(globalThis, { onpagehide: null, addEventListener: page.addEventListener.bind(page) });
afterEach(() => fire('pageshow'));

test.each(['before', 'during'])(
  'a link that says goodbye %s pagehide writes what it has and ends',
  (when) => {
    const { a, b, clock } = linked();
    if (when === 'before') a.link.sayGoodbye();
    fire('pagehide');
    if (when === 'during') a.link.sayGoodbye();
    clock.defer(() => clock.defer(() => a.send(1, 'last')));
    clock.run(0);
    expect(a.events).toEqual(['closed']);
    clock.run();
    expect([b.texts, b.events, b.error?.code]).toEqual([['last'], ['closed'], 'ERR_CLOSED']);
  },
);

test('a page that was left and is shown again keeps its link, which resumes even while it closes', () => {
  const { a, b, clock, connect } = linked();
  fire('pagehide');
  clock.run();
  fire('pageshow');
  a.link.sayGoodbye();
  a.wire.destroy();
  a.send(1, 'after');
  clock.run();
  connect();
  expect([b.texts, b.events]).toEqual([['after'], ['interrupted', 'resumed']]);
});
