// An operator can look into a hub, and see what it has given up, while one of its links is down.
import { dial } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { Relay } from '../../../../tools/test-support/relay.js';
import { ANY_PORT, closeLater, folderWith, linked, run, startHub } from '../support/scene.js';

function hubWith(settings: object) {
  const file = folderWith({ 'hub.json': JSON.stringify({ listen: ANY_PORT, ...settings }) });
  return startHub(['--config', file('hub.json')]);
}

describe.each([
  { has: 'no other client', clients: 0 },
  { has: 'another client', clients: 1 },
])('at a site that has $has, and whose uplink is down', ({ clients }) => {
  // A command that waited for the uplink to be given up would outlast the test.
  const resumeTimeout = 600_000;

  async function siteWithoutUplink() {
    const cloud = await hubWith({ name: 'cloud', resumeTimeout });
    // With a client of its own, the cloud is a relay.
    await linked(cloud.url);
    const uplink = { url: cloud.url, name: 'uplink' };
    const site = await hubWith({ name: 'site', resumeTimeout, reveal: true, dial: uplink });
    if (clients > 0) await linked(site.url);
    await cloud.child.signal('SIGKILL');
    await site.child.says(/connError .*link uplink/);
    return site.url;
  }

  test('links prints the table, with that link interrupted', async () => {
    expect(await run(['links', await siteWithoutUplink(), '--timeout', '2s'])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^site +1 uplink +cloud +tcp +interrupted /m),
    });
  });

  test('ls prints the ids of the site', async () => {
    expect(await run(['ls', await siteWithoutUplink()])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^sender +\/chanmesh\/links\//m),
    });
  });
});

test("a hub's metrics count the messages that it gives up with a site", async () => {
  const listen = [ANY_PORT, { url: ANY_PORT, mount: '/sites/north', resumeTimeout: 500 }];
  const { urls, metrics } = await hubWith({ listen, metrics: 0 });
  const [office, north] = [await linked(urls[0]!), closeLater(new Router())];
  for (const router of [office, north]) router.subscribe(router.sys.fault, () => undefined);
  north.subscribe('/cmd', () => undefined);
  const line = closeLater(await Relay.to(urls[1]!));
  const link = await dial(north, line.url);

  // The hub accepts the messages for a link that looks sound, and then loses that link.
  line.pause();
  const told = office.once(office.sys.fault);
  for (let n = 0; n < 7; n++) office.publish('/sites/north/cmd', n);
  const metric = async (name: string) => {
    const text = await (await fetch(`${metrics}/metrics`)).text();
    return Number(new RegExp(`^chanmesh_${name} (.*)$`, 'm').exec(text)![1]);
  };
  while ((await metric('backlog_messages')) < 7);
  line.refusing = true;
  line.cut();
  link.abort();

  const { count } = (await told).error;
  expect({ count, dropped: await metric('dropped_messages_total') }).toEqual({ count: 7, dropped: 7 });
});
