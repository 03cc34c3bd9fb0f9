import { systemClock } from '@chanmesh/router/base';
import type { ReceiverPort } from '@chanmesh/router/extension';
import { Scheduler } from '../../src/changes/scheduler.js';
import { BindingState } from '../../src/channels/binding-state.js';
import { FlowControl } from '../../src/channels/flow-control.js';
import { OriginState } from '../../src/channels/origin-state.js';
import { ReceiveWindow } from '../../src/credit/receive-window.js';
import { type ShutdownEvent, type ShutdownState, stateAfter } from '../../src/peer/shutdown-state.js';
import type { UpHop } from '../../src/routing/offer.js';

describe('a binding', () => {
  test('finishes once, ends when its last message has gone, and ends again on a new route', () => {
    const state = new BindingState('behind');
    expect([state.reachEnd(9), state.finish(5, true), state.finish(6, false)]).toEqual([false, true, false]);
    expect([state.reachEnd(4), state.reachEnd(5), state.reachEnd(5)]).toEqual([false, true, false]);
    state.move();
    expect([state.reachEnd(7), state.end]).toEqual([true, { seq: 7, cut: true }]);
  });

  test('that is gone stays gone', () => {
    const state = new BindingState('behind');
    expect([state.remove(), state.remove(), state.finish(0, false)]).toEqual([true, false, false]);
    state.move();
    expect(state.phase).toBe('gone');
  });

  test('falls behind on a new route, unless it lags', () => {
    const [live, lagging] = [new BindingState('behind'), new BindingState('behind')];
    live.joinHead();
    lagging.lag();
    for (const state of [live, lagging]) state.move();
    expect([live.pace, lagging.pace]).toEqual(['behind', 'lagging']);
  });
});

describe('an origin', () => {
  test('does not search again once it has found its receivers', () => {
    const state = new OriginState();
    state.stopHolding();
    expect(state.search).toBe('searching');
    state.endSearch();
    state.stopHolding();
    expect(state.search).toBe('found');
  });

  test('lingers for bindings that lag, and lets its sender go once', () => {
    const state = new OriginState();
    expect([state.finishClosing(false), state.life]).toEqual(['open', 'open']);
    state.close();
    const left = [true, true, false].map((any) => state.finishClosing(any));
    expect([...left, state.life]).toEqual(['closing', 'lingering', 'lingering', 'closed']);
  });
});

test.each<[ShutdownEvent[], ShutdownState]>([
  [['begin', 'announce', 'peerAnnounced', 'drained'], 'ending'],
  [['begin', 'peerAnnounced', 'announce', 'drained'], 'ending'],
  [['begin', 'announce', 'drained'], 'announced'],
  [['begin', 'peerAnnounced', 'drained'], 'answering'],
  [['over', 'begin'], 'closed'],
])('a link that sees %j is %s', (events, state) => {
  expect(events.reduce<ShutdownState>((now, event) => stateAfter(now, event) ?? now, 'open')).toBe(state);
});

describe('flow control', () => {
  /** A receiver of 4 places, with 10 messages that have come and wait. */
  function backedUp() {
    const scheduler = new Scheduler({ ...systemClock, defer() {}, after: () => () => undefined });
    const receiver = { capacity: 4, room: 0, capped: false, whenRoom() {}, stopWaiting() {} };
    const [window, ingress, send] = [new ReceiveWindow(), { fullness: 0.3 }, jest.fn()];
    const flow = new FlowControl(
      scheduler,
      window,
      { length: 10, freed: 0 },
      receiver as unknown as ReceiverPort,
      100,
      true,
    );
    flow.open(Object.assign(ingress, { send }) as unknown as UpHop, 0);
    window.accept(0, 10);
    return { scheduler, flow, ingress, send };
  }

  test('when rationed recalls its window, and has it back once the link has memory', () => {
    const { scheduler, flow, ingress, send } = backedUp();
    flow.ration();
    expect(send.mock.calls).toEqual([[{ op: 'recall' }]]);
    flow.onRecalled(10);
    scheduler.flush();
    ingress.fullness = 0;
    flow.flush();
    expect(send.mock.lastCall[0]).toMatchObject({ op: 'credit', consumed: 0, limit: 100 });
  });

  test('when absorbing counts what waits as consumed, and is rationed no more', () => {
    const { scheduler, flow, send } = backedUp();
    flow.absorb();
    flow.ration();
    scheduler.flush();
    expect(send.mock.calls).toEqual([[expect.objectContaining({ op: 'credit', consumed: 10, limit: 110 })]]);
  });
});
