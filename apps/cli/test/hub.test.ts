import { listen } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { execFileSync } from 'node:child_process';
import {
  ANY_PORT,
  closeLater,
  collect,
  folderWith,
  freePort,
  linked,
  listening,
  run,
  startHub,
} from './support/scene.js';

async function get(url: string) {
  const response = await fetch(url, { headers: { Connection: 'close' } });
  return [response.status, await response.text()] as const;
}

test('a token, a mount and filters from a file apply to peers and to the page', async () => {
  const plant = await listening();
  for (const id of ['/line', '/admin/key']) plant.router.attachSender(id);
  const path = folderWith({
    token: 'hunter2\n',
    'hub.yaml': `
      listen: { url: "${ANY_PORT}", token: { file: token }, filter: { outward: { deny: /plant/admin/** } } }
      dial: { url: "${plant.url}", mount: /plant }
      ui: 0`,
  });
  const { child, url, ui } = await startHub(['--config', path('hub.yaml'), '--log', 'debug']);
  const page = `${ui.replace('http', 'ws')}/link`;
  const [peerView, pageView, stranger] = await Promise.all([
    run(['ls', url], '', { CHANMESH_TOKEN: 'hunter2' }),
    run(['ls', page, '--token-file', path('token')]),
    run(['ls', url], '', { CHANMESH_TOKEN: 'hunter3' }),
  ]);
  expect(peerView.stdout).toBe('sender   /plant/line\n');
  expect(pageView.stdout).toMatch(/^sender +\/chanmesh\/links\/\w+\nsender +\/plant\/line\n$/);
  expect(stranger).toMatchObject({ code: 3, stderr: expect.stringContaining('ERR_AUTH') });
  await expect(linked(page)).rejects.toMatchObject({ code: 'ERR_AUTH' });
  expect(await get(ui)).toEqual([200, expect.stringMatching(/^<!doctype html>/i)]);

  const { code, stdout, stderr } = await child.signal('SIGINT');
  expect(code).toBe(0);
  expect(stdout + stderr + stranger.stderr).not.toContain('hunter');
});

test('with mount: false, the page sees behind listeners that have different mounts', async () => {
  const listen = ['/north', '/south'].map((mount) => ({ url: ANY_PORT, mount }));
  const path = folderWith({ 'hub.json': JSON.stringify({ listen, ui: { url: '0', mount: false } }) });
  const { urls, ui } = await startHub(['--config', path('hub.json')]);
  for (const url of urls) {
    const site = await linked(url);
    site.attachSender('/line');
    await site.settled();
  }
  const { stdout } = await run(['ls', `${ui.replace('http', 'ws')}/link`]);
  expect(stdout).toContain('sender   /north/line\nsender   /south/line\n');
});

test('TLS with client certificates, from flags', async () => {
  const path = folderWith({});
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -passout pass:sesame -days 1 -subj /CN=hub';
  const files = '-addext subjectAltName=IP:127.0.0.1 -keyout key -out cert';
  execFileSync('openssl', `${request} ${files}`.split(' '), { cwd: path('.'), stdio: 'pipe' });
  const trust = ['--tls-ca', path('cert')];
  const tls = [...trust, '--tls-cert', path('cert'), '--tls-key', path('key'), '--compression'];
  const env = { CHANMESH_TLS_PASSPHRASE: 'sesame' };

  const { url } = await startHub(['-l', 'tls://127.0.0.1:0', '--tls-request-cert', '--reveal', ...tls], env);
  const [member, stranger, withPage] = await Promise.all([
    run(['ls', url, ...tls], '', env),
    run(['ls', url, ...trust, '--compression']),
    run(['hub', '-l', 'tls://127.0.0.1:0', '--tls-request-cert', '--ui', '0', '--check', ...tls], '', env),
  ]);
  expect(member).toMatchObject({ code: 0, stdout: expect.stringContaining('/chanmesh/links/') });
  expect(stranger).toMatchObject({ code: 3, stderr: expect.stringContaining('client certificate') });
  expect(withPage).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('requires client certificates'),
  });
});

test('it waits for a peer that starts later, and its metrics and health say so', async () => {
  const later = `tcp://127.0.0.1:${await freePort()}`;
  const { child, metrics } = await startHub(['--dial', later, '--metrics', '0']);
  expect(metrics).toMatch(/^http:\/\/127\.0\.0\.1:/);
  expect(await get(`${metrics}/health`)).toEqual([200, 'ok\n']);
  expect(await get(`${metrics}/ready`)).toEqual([503, `down ${later}\n`]);
  expect((await get(`${metrics}/other`))[0]).toBe(404);

  const peer = closeLater(new Router({ name: 'peer\x1b[2J' }));
  await listen(peer, later);
  await child.says(/ready peer\\u001b\[2J/);
  expect(await get(`${metrics}/ready`)).toEqual([200, 'ready\n']);
  const [, text] = await get(`${metrics}/metrics`);
  expect(text).toMatch(/^(# (HELP|TYPE) \w+ .+\n|\w+(\{.*\})? [\d.]+\n)+$/);
  expect(text).toContain('# TYPE chanmesh_links gauge\nchanmesh_links 1\n');
  expect(text).toMatch(/chanmesh_received_bytes_total counter\nchanmesh_received_bytes_total [1-9]/);
  expect(text).toContain(`chanmesh_uplink_up{index="0",kind="dial",url="${later}"} 1`);
  expect((await child.signal('SIGTERM')).code).toBe(0);
});

test('it exits if it cannot listen, if a peer refuses it, or if its token is empty', async () => {
  const { url } = await listening({ token: 'hunter2' });
  const [taken, refused, empty] = await Promise.all([
    run(['hub', '--listen', url, '--metrics', '0']),
    run(['hub', '--listen', ANY_PORT, '--dial', url, '--json']),
    run(['hub', '--listen', ANY_PORT], '', { CHANMESH_TOKEN: '' }),
  ]);
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringMatching(/--listen: .* is in use/) });
  expect(refused).toMatchObject({ code: 3, stderr: expect.stringContaining('chanmesh: --dial: ') });
  expect(JSON.parse(refused.stdout)).toEqual({ event: 'listen', url: expect.stringMatching(/^tcp:/) });
  expect(empty).toMatchObject({ code: 2, stderr: expect.stringContaining('CHANMESH_TOKEN is empty') });
});

test('on SIGTERM it delivers what is under way', async () => {
  const { child, url } = await startHub(['--listen', ANY_PORT]);
  const [from, to] = [await linked(url), await linked(url)];
  for (const router of [from, to]) router.subscribe(router.sys.fault, () => undefined);
  const receiver = to.attachReceiver<Uint8Array>('/a', { buffer: 20, keepOpen: true });
  const sender = from.attachSender('/a');
  for (let n = 0; n < 20; n++) await sender.send(new Uint8Array(100_000).fill(n));
  expect((await child.signal('SIGTERM')).code).toBe(0);
  await receiver.drain();
  expect((await collect(receiver)).map((bytes) => bytes[0])).toEqual([...Array(20).keys()]);
});
