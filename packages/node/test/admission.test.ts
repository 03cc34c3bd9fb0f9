import { type AuthRequest, mount } from '@chanmesh/proxy';
import { ChanmeshError } from '@chanmesh/router';
import { once } from 'node:events';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer, type Socket } from 'node:net';
import { inspect } from 'node:util';
import { connectRemote, dial, listen, type ListenOptions } from '../src/index.js';
import { AcceptGuard } from '../src/listen/accept-guard.js';
import { makeCertificates } from '../../../tools/test-support/certificates.js';
import {
  afterTest,
  codeOf,
  expectDelivery,
  newRouter,
  next,
  QUICKLY,
  relayTo,
  serve,
  TCP,
  WS,
} from './support/scene.js';
import { resolveSettings } from '@chanmesh/link/extension';
import { systemClock } from '@chanmesh/router/base';

const { ca, server, client: clientPair, stranger } = makeCertificates();
const ERR_AUTH = { code: 'ERR_AUTH' };

const outcome = (promise: Promise<unknown>) =>
  promise.then(
    () => 'linked',
    (error: ChanmeshError) => error.code,
  );

function rawSocket(url: string): Socket {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  afterTest(() => socket.destroy());
  return socket;
}

describe('authentication', () => {
  test('nothing of the namespace is sent before it passes', async () => {
    const hub = newRouter({ name: 'hidden-hub' });
    hub.attachSender('/hidden/sender');
    hub.attachReceiver('/hidden/receiver');
    const socket = rawSocket((await listen(hub, TCP, { authenticate: async () => false })).url);
    let seen = '';
    const linking = connectRemote(newRouter(), socket, { role: 'dialler', token: 'guess' });
    socket.on('data', (chunk) => (seen += String(chunk)));
    await expect(linking).rejects.toMatchObject(ERR_AUTH);
    expect(seen).toContain('ERR_AUTH');
    expect(seen).not.toContain('hidden');
  });

  test('each tenant gets its own mount, identity and limits', async () => {
    const [hub, red, blue] = [newRouter(), newRouter({ name: 'r' }), newRouter()];
    const requests: AuthRequest[] = [];
    const listener = await listen(hub, WS, {
      authenticate: async (peer) => {
        requests.push(peer);
        const limits = peer.token === 'blue' ? { messageSize: 100 } : {};
        return { identity: peer.token, translator: mount(`/${peer.token}`), limits };
      },
    });
    await dial(red, listener.url, { token: 'red', headers: { cookie: 'a=b' } });
    await dial(blue, listener.url, { token: 'blue' });
    expect(requests[0]).toMatchObject({
      name: 'r',
      transport: 'ws',
      address: expect.stringMatching(/^127.0.0.1:\d+$/),
      headers: { cookie: 'a=b' },
    });
    expect(listener.links.map(({ peer }) => peer.identity)).toEqual(['red', 'blue']);
    const got = hub.attachReceiver('/**', { keepOpen: true }).messages()[Symbol.asyncIterator]();
    const large = 'x'.repeat(200);
    await red.attachSender('/data').send(large);
    expect((await got.next()).value).toMatchObject({ id: { value: '/red/data' }, value: large });
    await expect(blue.attachSender('/data').send(large)).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' });
  });

  test('a grant with a misspelt key refuses the peer', async () => {
    const { url } = await listen(newRouter(), TCP, { authenticate: () => ({ filtre: {} }) as never });
    await expect(dial(newRouter(), url)).rejects.toThrow(/Unknown key "filtre"/);
  });

  test.each([[[]], [new Error('no')], ['yes'], [1]])('%p is not a grant', async (result) => {
    const { url } = await listen(newRouter(), TCP, { authenticate: () => result as never });
    await expect(dial(newRouter(), url)).rejects.toThrow(/must be a plain object/);
  });

  test('a revoked peer cannot resume, and stops trying', async () => {
    let asked = 0;
    const relay = await relayTo((await listen(newRouter(), TCP, { authenticate: () => ++asked === 1 })).url);
    const proxy = await dial(newRouter(), relay.url, QUICKLY);
    relay.cut();
    expect([await proxy.closed, asked]).toMatchObject([ERR_AUTH, 2]);
  });

  test('authenticate can ask a peer to try later, and another identity cannot resume its link', async () => {
    const client = newRouter();
    let asked = 0;
    const authenticate = () => {
      if (++asked === 2) throw new ChanmeshError('ERR_CONNECTION', 'The database is down.');
      return { identity: asked === 1 ? 'one' : 'another' };
    };
    const relay = await relayTo((await listen(newRouter(), TCP, { authenticate })).url);
    await dial(client, relay.url, QUICKLY);
    relay.cut();
    expect((await next(client, client.sys.disconnect)).error?.message).toMatch(/another identity/);
    expect(asked).toBe(3);
  });

  test('secrets are in no error, event or log', async () => {
    const [hub, client] = [newRouter({ name: 'hub' }), newRouter({ name: 'client' })];
    const seen: unknown[] = [];
    for (const router of [hub, client]) {
      for (const id of [router.sys.log, router.sys.connError])
        router.subscribe<unknown>(id, (event) => void seen.push(event));
    }
    const authenticate = ({ token }: AuthRequest) => Promise.reject(new Error(`No user has ${token}.`));
    const listener = await listen(hub, WS, { authenticate });
    const secretUrl = `${listener.url.replace('//', '//user:hunter1@')}/?key=hunter2#hunter3`;
    const fail = async (url: string) =>
      seen.push(await dial(client, url, { token: 'hunter4' }).catch((error: unknown) => error));
    await Promise.all([next(hub, hub.sys.connError), fail(secretUrl)]);
    await listener.close();
    for (const url of [secretUrl, `x${secretUrl}`, secretUrl.replace('ws', 'tcp'), 'ws://u:hunter5@['])
      await fail(url);
    const everything = inspect(seen, { depth: 10 });
    expect(everything).toContain('No user has [token]');
    expect(everything).not.toContain('hunter');
  });
});

describe.each(['tls', 'wss'])('%s', (scheme) => {
  const where = `${scheme}://127.0.0.1:0`;

  test('the dialler checks the certificate', async () => {
    const [hub, client] = [newRouter(), newRouter()];
    const { url } = await listen(hub, where, { tls: server });
    await expect(dial(client, url)).rejects.toMatchObject(ERR_AUTH);
    expect((await dial(client, url, { tls: { ca } })).peer.transport).toBe(scheme);
    await expectDelivery(client, hub);
  });

  test('client certificates are required, and shown to authenticate', async () => {
    const listener = await listen(newRouter(), where, {
      tls: { ...server, ca, requestCert: true },
      authenticate: ({ certificate }) => ({ identity: String(certificate?.subject.CN) }),
    });
    const outcomes = [{}, stranger, clientPair].map((pair) =>
      outcome(dial(newRouter(), listener.url, { tls: { ca, ...pair } })),
    );
    expect(await Promise.all(outcomes)).toEqual(['ERR_AUTH', 'ERR_AUTH', 'linked']);
    expect(listener.links.map(({ peer }) => peer.identity)).toEqual(['client']);
  });

  test.each([undefined, { key: 'server.key', cert: 'server.pem' }, { ...server, requestCert: true }])(
    'bad tls option %#',
    async (tls) => {
      await expect(listen(newRouter(), where, { tls })).rejects.toMatchObject({
        code: 'ERR_INVALID_ARGUMENT',
      });
    },
  );
});

test('an HTTPS server can be lent', async () => {
  const https = createHttpsServer(server);
  await serve(https);
  const { url } = await listen(newRouter(), https);
  expect((await dial(newRouter(), url, { tls: { ca } })).peer.transport).toBe('wss');
});

describe('beyond loopback', () => {
  test.each<[string, ListenOptions]>([
    ['tcp://0.0.0.0:0', {}],
    ['ws://[::]:0', {}],
    ['tls://0.0.0.0:0', { tls: server }],
    ['tls://0.0.0.0:0', { tls: { ...server, ca, requestCert: true, rejectUnauthorized: false } }],
  ])('%s is refused without authentication (%#)', async (where, options) => {
    await expect(listen(newRouter(), where, options)).rejects.toThrow(/allowAnonymous/);
  });

  test.each([{ token: 'secret' }, { authenticate: () => false }, { allowAnonymous: true }])(
    '%p allows it',
    async (options) => {
      expect((await listen(newRouter(), 'tcp://0.0.0.0:0', options)).url).toMatch(/^tcp:\/\/0.0.0.0:\d+$/);
    },
  );

  test('a lent server is checked whether it is bound before or after', async () => {
    const lent = createServer();
    afterTest(() => lent.close());
    const listener = await listen(newRouter(), lent);
    await once(lent.listen(0, '0.0.0.0'), 'listening');
    await expect(dial(newRouter(), listener.url.replace('0.0.0.0', '127.0.0.1'))).rejects.toMatchObject(
      ERR_AUTH,
    );
    await listener.close();
    await expect(listen(newRouter(), lent)).rejects.toThrow(/allowAnonymous/);
  });
});

test.each<[string, string | undefined, ListenOptions, string]>([
  ['http://localhost:3000', undefined, {}, 'linked'],
  ['https://other.example', undefined, {}, 'ERR_AUTH'],
  ['null', undefined, {}, 'ERR_AUTH'],
  ['http://rebound.example', 'rebound.example', {}, 'ERR_AUTH'],
  ['https://app.example', 'app.example', { token: 'secret' }, 'linked'],
  ['https://other.example', 'app.example', { token: 'secret' }, 'ERR_AUTH'],
  ['https://app.example', undefined, { origins: ['https://App.example/'] }, 'linked'],
  ['http://app.example', undefined, { origins: ['https://app.example'] }, 'ERR_AUTH'],
  ['https://app.example', undefined, { origins: (origin) => origin.endsWith('.example') }, 'linked'],
  ['https://other.example', undefined, { origins: '*' }, 'linked'],
])('Origin %s with Host %s and %j: %s', async (origin, host, options, expected) => {
  const { url } = await listen(newRouter(), WS, options);
  const headers = { origin, ...(host && { host }) };
  expect(await outcome(dial(newRouter(), url, { headers, token: options.token }))).toBe(expected);
});

describe('limits', () => {
  test('links are limited even when they authenticate at once, and one that is cut can still resume', async () => {
    const listener = await listen(newRouter(), TCP, {
      limits: { connections: 2 },
      authenticate: async () => true,
    });
    const relay = await relayTo(listener.url);
    const clients = [newRouter(), newRouter(), newRouter()];
    const outcomes = await Promise.all(clients.map((client) => outcome(dial(client, relay.url, QUICKLY))));
    expect(outcomes.toSorted()).toEqual(['ERR_LIMIT', 'linked', 'linked']);
    const client = clients[outcomes.indexOf('linked')]!;
    relay.cut();
    await next(client, client.sys.connect, ({ resumed }) => resumed);
  });

  test.each([TCP, WS])('unfinished handshakes on %s are limited in number and time', async (where) => {
    const hub = newRouter();
    const { url } = await listen(hub, where, { limits: { handshakes: 2 }, timeouts: { handshake: 500 } });
    const idle = [rawSocket(url).resume()];
    await dial(newRouter(), url);
    idle.push(rawSocket(url).resume());
    await once(idle[1]!, 'connect');
    const heard = next(hub, hub.sys.connError);
    expect(await outcome(dial(newRouter(), url))).not.toBe('linked');
    expect(codeOf(await heard)).toBe('ERR_LIMIT');
    await Promise.all(idle.map((socket) => once(socket, 'close')));
    await dial(newRouter(), url);
  });

  test('a peer past its byte rate is closed with the reason, and others go on', async () => {
    const [hub, flooder, calm] = [newRouter(), newRouter(), newRouter()];
    const { url } = await listen(hub, TCP, { limits: { bytesPerSecond: 10_000 } });
    hub.subscribe('/flood', () => undefined);
    const [proxy] = [await dial(flooder, url), await dial(calm, url)];
    await flooder.attachSender('/flood').send(new Uint8Array(30_000));
    expect(await proxy.closed).toMatchObject({
      code: 'ERR_LIMIT',
      message: expect.stringContaining('bytesPerSecond'),
    });
    await expectDelivery(calm, hub);
  });

  test('garbage within a link closes it with a reason, and others go on', async () => {
    const [hub, calm] = [newRouter(), newRouter()];
    const { url } = await listen(hub, TCP);
    const socket = rawSocket(url);
    const [proxy] = [await connectRemote(newRouter(), socket), await dial(calm, url)];
    socket.write('garbage');
    expect(await proxy.closed).toMatchObject({ code: 'ERR_PROTOCOL' });
    await expectDelivery(calm, hub);
  });

  test('accept errors are reported once a pause, and the pauses grow', async () => {
    const own = createServer();
    const reports: string[] = [];
    let now = 0;
    new AcceptGuard(
      own,
      {
        clock: { ...systemClock, now: () => now, random: () => 0 },
        settings: resolveSettings({}, 'listener', 0),
        report: ({ message }) => reports.push(message),
      },
      false,
    );
    own.on('connection', (socket) => socket.destroyed || socket.end('served'));
    const url = `tcp://127.0.0.1:${await serve(own)}`;
    for (now of [0, 5, 10, 15, 30]) own.emit('error', new Error('accept EMFILE'));
    expect(reports.map((report) => /for (\d+) ms/.exec(report)?.[1])).toEqual(['10', '20', '40']);
    expect(await rawSocket(url).toArray()).toEqual([]);
    now = 70;
    expect(String(await rawSocket(url).toArray())).toBe('served');
  });
});
