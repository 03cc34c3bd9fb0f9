import { connect } from '@nats-io/transport-node';
import { describeWithNats, startServer } from '../../../tools/test-support/nats-server.js';
import { ANY_PORT, closeLater, folderWith, freePort, linked, run, startHub } from './support/scene.js';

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
