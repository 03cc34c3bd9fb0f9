import { dial } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { EventEmitter, once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { Relay } from '../../../tools/test-support/relay.js';
import { ANY_PORT, closeLater, freePort, linked, listening, run, start, startHub } from './support/scene.js';

type Way = 'publish' | 'send' | 'call';

/** Two clients, and the numbers from 0 up going from one to the other in each of `ways`. */
async function startTraffic(urls: string[], ways: Way[]) {
  const [from, to] = [closeLater(new Router()), closeLater(new Router())];
  const faults: unknown[] = [];
  for (const router of [from, to]) router.subscribe(router.sys.fault, ({ error }) => void faults.push(error));
  const arrivals = new EventEmitter();
  const flows = ways.map((way) => {
    const flow = { way, sent: 0, got: [] as number[] };
    const note = (n: number) => void arrivals.emit('arrival', flow.got.push(n));
    if (way === 'call') serve(to, '/call', note);
    else to.subscribe(`/${way}`, note);
    return flow;
  });
  await dial(to, urls.toReversed());
  await dial(from, urls);

  let running = true;
  const sending = flows.map(async (flow) => {
    const sender = flow.way === 'send' ? from.attachSender('/send') : undefined;
    for (; running && !from.closed; flow.sent++, await pause(1)) {
      if (sender) await sender.send(flow.sent);
      else if (flow.way === 'publish') from.publish('/publish', flow.sent);
      else await call(from, '/call', flow.sent).catch((error) => faults.push(error));
    }
  });
  const arrivalOf = async (numbers: number[]) => {
    while (flows.some(({ got }, index) => !(got.at(-1)! >= numbers[index]!))) await once(arrivals, 'arrival');
  };
  return {
    flowing: () => arrivalOf(flows.map(({ sent }) => sent + 10)),
    async expectNothingLost() {
      running = false;
      await Promise.all(sending);
      expect(faults).toEqual([]);
      await arrivalOf(flows.map(({ sent }) => sent - 1));
      for (const { way, sent, got } of flows) expect([way, got]).toEqual([way, [...Array(sent).keys()]]);
      // While the hub still runs to acknowledge the last messages.
      await Promise.all([from.close(), to.close()]);
    },
  };
}

test('two hubs restart in turn, and clients that have both URLs lose nothing', async () => {
  const hubs = [await startHub(['--listen', ANY_PORT])];
  hubs.push(await startHub(['--listen', ANY_PORT, '--dial', hubs[0]!.url]));
  const [a, b] = hubs.map(({ url }) => url) as [string, string];
  const traffic = await startTraffic([a, b], ['publish', 'send', 'call']);
  for (const index of [0, 1, 0, 1]) {
    await traffic.flowing();
    expect((await hubs[index]!.child.signal('SIGTERM')).code).toBe(0);
    hubs[index] = await startHub(index === 0 ? ['--listen', a] : ['--listen', b, '--dial', a]);
  }
  await traffic.flowing();
  await traffic.expectNothingLost();
}, 60_000);

test('the only hub restarts, and no publish is lost', async () => {
  const services = ['--ui', '0', '--reveal', '--metrics', '0'];
  let hub = await startHub(['--listen', ANY_PORT], {}, 'directory');
  const traffic = await startTraffic([hub.url], ['publish']);
  for (const extras of [services, []]) {
    await traffic.flowing();
    expect((await hub.child.signal('SIGTERM')).code).toBe(0);
    hub = await startHub(['--listen', hub.url, ...extras]);
  }
  await traffic.flowing();
  await traffic.expectNothingLost();
}, 60_000);

describe('a hub that starts', () => {
  test('has linked its uplink by the time it listens', async () => {
    const { router, url } = await listening({ authenticate: () => pause(300, true) });
    serve(router, '/far', () => 'answered');
    const hub = start(['hub', '--listen', ANY_PORT, '--dial', url]);
    const [, own] = await hub.says(/^listen (.*)\n/m);
    expect(await call(await linked(own!), '/far')).toBe('answered');
  });

  test('listens although its uplink does not answer, and is not ready meanwhile', async () => {
    const { url } = await listening({ authenticate: () => new Promise(() => undefined) });
    const hub = start(['hub', '--listen', ANY_PORT, '--dial', url, '--metrics', '0']);
    const [, metrics, own] = await hub.says(/^metrics (.*)\nlisten (.*)\n/m);
    await linked(own!);
    expect(await (await fetch(`${metrics}/ready`)).text()).toBe('starting\n');
    expect(await hub.signal('SIGTERM')).toMatchObject({
      code: 0,
      stdout: expect.not.stringContaining('ready'),
    });
  });

  test('gives up a late uplink that refuses it', async () => {
    const relay = closeLater(await Relay.to((await listening({ token: 'hunter2' })).url));
    relay.refusing = true;
    const { child } = await startHub(['--dial', relay.url]);
    relay.refusing = false;
    await child.says(/error .* Gave up on tcp:.*ERR_AUTH/);
  });
});

describe('--wait', () => {
  test('lets commands start before their hub', async () => {
    const url = `tcp://127.0.0.1:${await freePort()}`;
    const [sub, pub] = [
      start(['sub', url, '/a', '-n', '1', '--wait']),
      start(['pub', url, '/a', '7', '--wait']),
    ];
    for (const child of [sub, pub]) await child.says(/Waiting for the link.*Nothing listens/);
    await startHub(['--listen', url]);
    expect([await sub.exited, await pub.exited]).toMatchObject([{ code: 0, stdout: '/a 7\n' }, { code: 0 }]);
  });

  test('ends with --timeout, a refusal or a signal', async () => {
    const url = `tcp://127.0.0.1:${await freePort()}`;
    const patient = start(['logs', url, '--wait']);
    const [late, refused] = await Promise.all([
      run(['call', url, '/f', '--wait', '--timeout', '100ms']),
      run(['ls', (await listening({ token: 'hunter2' })).url, '--wait']),
    ]);
    expect(late).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('Timed out waiting for the link'),
    });
    expect(refused).toMatchObject({ code: 3, stderr: expect.stringContaining('ERR_AUTH') });
    await patient.says(/Waiting for the link/);
    expect((await patient.signal('SIGTERM')).code).toBe(143);
  });
});
