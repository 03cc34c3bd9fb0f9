import { dial } from '@chanmesh/node';
import { roundRobin, Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { connect } from '@nats-io/transport-node';
import { writeFileSync } from 'node:fs';
import { makeCertificates } from '../../../tools/test-support/certificates.js';
import {
  describeWithNats,
  startCluster,
  startRelay,
  startServer,
} from '../../../tools/test-support/nats-server.js';
import { ANY_PORT, closeLater, folderWith, freePort, linked, run, start, startHub } from './support/scene.js';

describeWithNats('hub with NATS', () => {
  async function startNats(config?: string, port?: number) {
    const server = await startServer(config, port);
    closeLater({ close: () => server.kill() });
    return `nats://127.0.0.1:${server.port}`;
  }

  test('bridges its peers to plain clients, under a prefix, a mount and a filter', async () => {
    const servers = await startNats('authorization { token: hunter2 }');
    const path = folderWith({
      'hub.yaml': `
        listen: ${ANY_PORT}
        nats:
          url: ${servers}
          token: { env: NATS_TOKEN }
          prefix: mesh
          mount: /nats
          filter: { inward: { deny: /nats/in/secret } }`,
    });
    const { child, url } = await startHub(['-c', path('hub.yaml')], { NATS_TOKEN: 'hunter2' });
    const plain = closeLater(await connect({ servers, token: 'hunter2' }));
    const outward = plain.subscribe('mesh.out')[Symbol.asyncIterator]().next();
    await plain.flush();
    expect((await run(['pub', url, '/nats/out', '{"n":1}'])).code).toBe(0);
    expect((await outward).value.json()).toEqual({ n: 1 });

    const router = await linked(url);
    const inward = router.attachReceiver('/nats/in/*', { keepOpen: true });
    await router.settled();
    plain.publish('mesh.in.secret', '"hidden"');
    plain.publish('mesh.in.news', '"shown"');
    expect(await inward.recv()).toBe('shown');

    const refused = await run(['hub', '-c', path('hub.yaml')], '', { NATS_TOKEN: 'hunter3' });
    expect(refused).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/hub.yaml:\d+: nats\[0\]: Authorization/),
    });
    expect((await child.signal('SIGTERM')).code).toBe(0);
  });

  test('hubs on a cluster carry the calls and jobs of their WebSocket clients, through a restart', async () => {
    const servers = await startCluster(2);
    for (const server of servers) closeLater({ close: () => server.kill() });
    const up = (index: number) =>
      startHub(['--listen', 'ws://127.0.0.1:0', '--nats', `nats://127.0.0.1:${servers[index]!.port}`]);
    const hubs = await Promise.all([up(0), up(1)]);
    const [from, to] = [await linked(hubs[0].url), closeLater(new Router())];
    const faults = new Set<unknown>();
    to.subscribe(to.sys.fault, ({ error }) => void faults.add(error.code));
    await dial(to, [hubs[1].url, hubs[0].url]);
    const done: number[] = [];
    serve(to, '/math/double', (n: number) => 2 * n);
    serve(from, '/math/half', (n: number) => n / 2);
    to.subscribe<number>('/jobs', (n) => void done.push(n));
    const jobs = from.attachSender('/jobs', { dispatch: roundRobin });
    // The servers may not have found each other yet.
    expect(await call(from, '/math/double', 4, { wait: true })).toBe(8);
    expect(await call(to, '/math/half', 4, { wait: true })).toBe(2);
    const plain = closeLater(await connect({ servers: `127.0.0.1:${servers[0]!.port}` }));
    expect((await plain.request('math.double', '5')).json()).toBe(10);

    let sent = 0;
    const work = async () => {
      await jobs.send(sent++);
      expect(await call(from, '/math/double', sent)).toBe(2 * sent);
    };
    while (sent < 50) await work();
    const stopping = hubs[1].child.signal('SIGTERM');
    while (hubs[1].child.process.exitCode === null) await work();
    for (const goal = sent + 50; sent < goal;) await work();
    await jobs.close();
    await from.settled();
    expect(done.toSorted((a, b) => a - b)).toEqual(Array.from({ length: sent }, (_, n) => n));
    expect([...faults]).toEqual(['ERR_LINK_LOST']);
    expect(await stopping).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/ERR_/) });
  });

  test('reads its token file anew when the server is back', async () => {
    const port = await freePort();
    const first = await startServer('authorization { token: hunter2 }', port);
    closeLater({ close: () => first.kill() });
    const path = folderWith({
      token: 'hunter2',
      'hub.yaml': `{ listen: "${ANY_PORT}", nats: { url: "nats://127.0.0.1:${port}", token: { file: token } } }`,
    });
    const { url } = await startHub(['-c', path('hub.yaml')]);
    writeFileSync(path('token'), 'hunter3');
    await first.kill();
    await startNats('authorization { token: hunter3 }', port);
    expect((await run(['pub', url, '/a', '1'])).code).toBe(0);
  });

  test('pub fails if NATS denies the message, or cannot carry it', async () => {
    const user = '{ user: hub, password: test, permissions: { publish: { deny: "secret" } } }';
    const servers = await startNats(`max_payload: 1000\nauthorization { users: [${user}] }`);
    const path = folderWith({
      'hub.yaml': `{ listen: "${ANY_PORT}", nats: { url: "${servers}", user: hub, pass: { env: PASS } } }`,
    });
    const { url } = await startHub(['-c', path('hub.yaml')], { PASS: 'test' });
    const failed = { code: 1, stderr: expect.stringMatching(/could not pass on/) };
    expect(await run(['pub', url, '/secret', '1'])).toMatchObject(failed);
    expect(await run(['pub', url, '/open', 'x'.repeat(2000)])).toMatchObject(failed);
    expect(await run(['pub', url, `/long/${'k'.repeat(3500)}`, '1'])).toMatchObject(failed);
    expect(await run(['pub', url, '/open', '1'])).toMatchObject({ code: 0, stderr: '' });
  });

  test('pub waits while NATS is away, or times out', async () => {
    const server = await startServer();
    closeLater({ close: () => server.kill() });
    const relay = await startRelay(server);
    closeLater({ close: () => relay.kill() });
    const plain = closeLater(await connect({ servers: `127.0.0.1:${server.port}` }));
    const heard = plain.subscribe('patient');
    const { child, url } = await startHub(['--listen', ANY_PORT, '--nats', `nats://127.0.0.1:${relay.port}`]);
    relay.cut();
    await child.says(/connection to NATS broke/);
    const patient = start(['pub', url, '/patient', '1']);
    const hasty = await run(['pub', url, '/hasty', '1', '--timeout', '100ms']);
    expect(hasty).toMatchObject({ code: 4, stderr: expect.stringMatching(/Timed out/) });
    await patient.says(/Waiting for word/);
    relay.mend();
    expect((await patient.exited).code).toBe(0);
    await plain.flush();
    expect(heard.getReceived()).toBe(1);
  });

  test('checks a certificate against the host in the URL, be that an address or a name', async () => {
    const { ca, byAddress, byName } = makeCertificates();
    const startTls = async ({ cert, key }: typeof byName) => {
      const path = folderWith({ cert, key });
      return new URL(await startNats(`tls { cert_file: "${path('cert')}", key_file: "${path('key')}" }`))
        .port;
    };
    const [address, name] = [await startTls(byAddress), await startTls(byName)];
    const env = { NODE_EXTRA_CA_CERTS: folderWith({ ca })('ca') };
    const isReady = async (url: string) => {
      const { metrics } = await startHub(['--nats', url, '--metrics', '0'], env);
      return (await fetch(`${metrics}/ready`)).ok;
    };
    for (const url of [
      `tls://127.0.0.1:${address}`,
      `nats://127.0.0.1:${address}`,
      `tls://localhost:${name}`,
    ])
      expect([url, await isReady(url)]).toEqual([url, true]);
    for (const url of [`tls://127.0.0.1:${name}`, `tls://localhost:${address}`]) {
      const refused = { code: 3, stderr: expect.stringMatching(/does not match certificate/) };
      expect(await run(['hub', '--nats', url], '', env)).toMatchObject(refused);
    }
  });

  test('waits for a server that starts later', async () => {
    const port = await freePort();
    const { child, metrics } = await startHub(['--nats', `nats://127.0.0.1:${port}`, '--metrics', '0']);
    expect((await fetch(`${metrics}/ready`)).status).toBe(503);
    await startNats('', port);
    await child.says(/Reached nats:/);
    expect((await fetch(`${metrics}/ready`)).status).toBe(200);
    expect((await child.signal('SIGINT')).code).toBe(0);
  });
});
