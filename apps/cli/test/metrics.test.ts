import { dial } from '@chanmesh/node';
import type { LinkStatus } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { metricsOf } from '../src/hub/metrics.js';
import { ANY_PORT, closeLater, linked, startHub } from './support/scene.js';

/** A line of Prometheus text, which knows only three escapes. */
const LINE = /^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="([^"\\\p{Cc}]|\\["\\n])*",?)+\})? [\d.e-]+)$/u;

test("the metrics and the log name a slow receiver, and a peer's text stays text", async () => {
  const { child, url, metrics } = await startHub(['--listen', ANY_PORT, '--metrics', '0']);
  const [slow, quick] = [closeLater(new Router({ name: 'slow"} 1\nup \\' })), await linked(url)];
  const stuck = slow.attachReceiver('/tv/*', { keepOpen: true });
  quick.subscribe('/tv/*', () => undefined);
  await dial(slow, url);
  const from = await linked(url);
  const sender = from.attachSender('/tv/55"');
  await sender.waitForPeers(2);
  const sending = sender.sendAll(Array(20_000).keys());
  await child.says(/warn .* router "slow.*" is slow to read \/tv\/55", so its sender waits/);
  for (let n = 0; n < 5000; n++) from.publish('/tv/1', n);

  let text = '';
  while (!text.includes('\nchanmesh_link_backlog_messages{link="2"'))
    text = await (await fetch(`${metrics}/metrics`)).text();
  const labels = String.raw`link="2",peer="slow\"} 1\\u000aup \\"`;
  expect(text).toContain(`\nchanmesh_link_holds_up{${labels},id="/tv/55\\""} 1\n`);
  expect(parseFloat(text.split(`\nchanmesh_link_held_up_seconds_total{${labels}} `)[1]!)).toBeGreaterThan(
    0.4,
  );
  expect(text).toContain(`\nchanmesh_link_backlog_messages{${labels}} `);
  for (const line of text.trimEnd().split('\n')) expect(line).toMatch(LINE);
  stuck.close();
  await sending;
});

test('a hub counts the messages that it relays, blocks, and finds no receiver for', async () => {
  const { url, metrics } = await startHub(['--listen', ANY_PORT, '--metrics', '0', '--deny-in', '/secret']);
  const [from, to] = [await linked(url), await linked(url)];
  const last = new Promise((resolve) => to.subscribe('/wanted', (n) => n === 4 && resolve(n)));
  await to.settled();
  for (const [id, count] of Object.entries({ '/secret': 2, '/typo': 3, '/wanted': 5 }))
    for (let n = 0; n < count; n++) from.publish(id, n);
  await last;
  const text = await (await fetch(`${metrics}/metrics`)).text();
  for (const [fate, count] of Object.entries({ blocked: 2, unwanted: 3, relayed: 5 })) {
    const name = `chanmesh_${fate}_messages_total`;
    expect(text).toContain(`\n# TYPE ${name} counter\n${name} ${count}\n`);
  }
});

test('only the worst links are named, each series once', () => {
  const long = 'x'.repeat(1000);
  const holdsUp = [`/${long}/1`, `/${long}/2`, '/\ud800', '/\ud801', '/a', '/b', '/c'];
  const links = Array.from({ length: 1000 }, (_, number) => ({
    ...{ number, peer: { router: 'r', name: 'same' }, backlog: number, heldUpFor: 1000 - number, holdsUp },
  })) as unknown as LinkStatus[];
  const text = metricsOf({ uplinks: [], stats: () => new Router().stats(), links: () => links });
  const named = text.split('\n').filter((line) => line.startsWith('chanmesh_link_'));
  expect([named.length, new Set(named).size]).toEqual([16 * 6, 16 * 6]);
  expect(Math.max(...named.map(({ length }) => length))).toBeLessThan(350);
  expect(named).toContain('chanmesh_link_backlog_messages{link="999",peer="same"} 999');
  expect(named).toContain('chanmesh_link_held_up_seconds_total{link="0",peer="same"} 1');
  expect(text).toContain('\nchanmesh_backlog_messages 499500\n');
  expect(text).toContain('\nchanmesh_slow_links 501\n');
});
