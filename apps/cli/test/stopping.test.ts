import { describeWithNats, startServer } from '../../../tools/test-support/nats-server.js';
import { ANY_PORT, closeLater, folderWith, linked, start, startHub } from './support/scene.js';

const HASTY = ['--stop-timeout', '500ms'];
// A command that waited for this would outlast its test.
const PATIENT = ['--stop-timeout', '1h'];

async function subscriber(url: string, ...flags: string[]) {
  const sub = start(['sub', url, '/a', ...flags]);
  await sub.says(/Subscribed/);
  return sub;
}

/** Publishes through a hub, and resolves when that has it all. */
async function publishThrough({ url, metrics }: { url: string; metrics: string }, count: number) {
  const router = await linked(url);
  router.subscribe(router.sys.fault, () => undefined);
  for (let n = 0; n < count; n++) router.publish('/a', n);
  const backlog = `\nchanmesh_backlog_messages ${count}\n`;
  while (!(await (await fetch(`${metrics}/metrics`)).text()).includes(backlog));
}

test('a hub is not ready once it begins to close, and gives up a frozen client with a count', async () => {
  const hub = await startHub(['--listen', ANY_PORT, '--metrics', '0', '--stop-timeout', '2s']);
  (await subscriber(hub.url)).process.kill('SIGSTOP');
  await publishThrough(hub, 300);
  const exited = hub.child.signal('SIGTERM');
  await hub.child.says(/Finishing/);
  const [ready, health] = [await fetch(`${hub.metrics}/ready`), await fetch(`${hub.metrics}/health`)];
  expect([ready.status, await ready.text(), health.status]).toEqual([503, 'stopping\n', 200]);
  const { code, stderr } = await exited;
  expect(code).toBe(0);
  expect(stderr).toMatch(
    /Out of time to stop.* not confirmed: 300\.[^]*disconnect chanmesh-sub: .*cut short/,
  );
  expect(stderr).toMatch(/fault .* 300 published messages may not have reached/);
});

test('a hub gives up what waits for a dead uplink, and the flag overrides the drain time of a file', async () => {
  const uplink = await startHub(['--listen', ANY_PORT]);
  const config = `{ listen: "${ANY_PORT}", dial: "${uplink.url}", metrics: 0, timeouts: { drain: .inf } }`;
  await subscriber(uplink.url);
  const hub = await startHub(['-c', folderWith({ 'hub.yaml': config })('hub.yaml'), ...HASTY]);
  await uplink.child.signal('SIGKILL');
  await publishThrough(hub, 40);
  expect(await hub.child.signal('SIGTERM')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/Out of time to stop.* not confirmed: 40\./),
  });
});

test('with nothing under way, a hub waits for neither a frozen client nor a frozen uplink', async () => {
  const uplink = await startHub(['--listen', ANY_PORT]);
  const config = `{ listen: "${ANY_PORT}", dial: "${uplink.url}", heartbeat: 0, timeouts: { drain: .inf } }`;
  const { child, url } = await startHub(['-c', folderWith({ 'hub.yaml': config })('hub.yaml'), ...PATIENT]);
  for (const frozen of [await subscriber(url), uplink.child]) frozen.process.kill('SIGSTOP');
  expect(await child.signal('SIGTERM')).toMatchObject({
    code: 0,
    stderr: expect.not.stringMatching(/fault|error/),
  });
});

test('with a frozen hub, sub leaves, and pub counts what it gives up', async () => {
  const { child, url } = await startHub(['--listen', ANY_PORT]);
  const router = await linked(url, { timeouts: { drain: 100 } });
  router.subscribe(router.sys.fault, () => undefined);
  const receiver = router.attachReceiver('/b');
  const pub = start(['pub', url, '/b', '--timeout', '1h', ...HASTY]);
  const sub = await subscriber(url, ...PATIENT);
  pub.process.stdin.write('1\n');
  await receiver.recv();
  child.process.kill('SIGSTOP');
  pub.process.stdin.end('2\n3\n');
  const left = sub.signal('SIGTERM');
  await pub.says(/Waiting for word/);
  expect((await left).code).toBe(0);
  expect(await pub.signal('SIGTERM')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/[23] messages on \/b may not have reached/),
  });
});

test('sub gives up on a reader that takes nothing', async () => {
  const { url } = await startHub(['--listen', ANY_PORT]);
  const sub = await subscriber(url, ...HASTY);
  sub.process.stdout.pause();
  const sender = (await linked(url)).attachSender('/a');
  await sender.send('x'.repeat(2_000_000));
  await sender.close();
  const exited = sub.signal('SIGTERM');
  await sub.says(/Gave up on the reader of the output/);
  sub.process.stdout.resume();
  expect((await exited).code).toBe(143);
});

describeWithNats('a hub whose NATS server is frozen', () => {
  async function bridgedHub(flags: string[]) {
    const server = await startServer();
    closeLater({ close: () => server.kill() });
    const hub = await startHub(['--listen', ANY_PORT, '--nats', `nats://127.0.0.1:${server.port}`, ...flags]);
    const client = await linked(hub.url);
    client.subscribe(client.sys.fault, () => undefined);
    client.subscribe('/in', () => undefined);
    await client.settled();
    server.freeze();
    return { ...hub, client };
  }

  test('leaves without it if nothing is under way', async () => {
    const { child } = await bridgedHub(PATIENT);
    expect(await child.signal('SIGTERM')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('The NATS server gave no answer'),
    });
  });

  test('counts what it gives up', async () => {
    const { child, client, url } = await bridgedHub(HASTY);
    const reader = await linked(url);
    const receiver = reader.attachReceiver('/a', { keepOpen: true });
    await reader.settled();
    for (const n of [1, 2, 3]) client.publish('/a', n);
    await receiver.recv();
    expect(await child.signal('SIGTERM')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('3 messages on /a may not have crossed NATS'),
    });
  });
});
