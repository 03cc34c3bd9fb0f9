import { type Codec, type Connection, fromMessagePort } from '@chanmesh/link';
import { ChanmeshError, Router } from '@chanmesh/router';
import { systemClock } from '@chanmesh/router/base';
import { backoffFor } from '../../src/remote/reconnect.js';
import { Acceptor, dialTargets, type Target } from '../../src/extension.js';
import { connectRemote, type RemoteOptions } from '../../src/index.js';

const QUICKLY = { reconnect: { minDelay: 1, maxDelay: 5 } };
const routers: Router[] = [];

afterEach(() => Promise.allSettled(routers.splice(0).map((router) => router.close())));

function newRouter(name?: string) {
  const router = new Router({ name });
  router.subscribe(router.sys.fault, () => undefined);
  routers.push(router);
  return router;
}

function pipe(): [Connection, Connection] {
  const { port1, port2 } = new MessageChannel();
  return [fromMessagePort(port1), fromMessagePort(port2)];
}

/** A listener in memory, which counts the attempts to reach it. */
class Hub implements Target {
  readonly router;
  readonly acceptor;
  attempts = 0;
  failure: ChanmeshError | undefined;
  connection: Connection | undefined;

  constructor(
    readonly url: string,
    options?: RemoteOptions,
  ) {
    this.router = newRouter(url);
    this.acceptor = new Acceptor(this.router, options);
  }

  connect(connected: (connection: Connection) => void, failed: (error: ChanmeshError) => void) {
    this.attempts++;
    if (this.failure) {
      failed(this.failure);
    } else {
      const [near, far] = pipe();
      this.acceptor.accept(far);
      connected((this.connection = near));
    }
    return () => undefined;
  }
}

describe('connectRemote', () => {
  async function linked(options: RemoteOptions) {
    const [a, b, [near, far]] = [newRouter(), newRouter(), pipe()];
    const proxies = await Promise.all([connectRemote(a, near, options), connectRemote(b, far, options)]);
    return { a, b, near, proxies };
  }

  test('a cut ends the link at once by default', async () => {
    const { near, proxies } = await linked({});
    near.destroy();
    for (const proxy of proxies) expect(await proxy.closed).toMatchObject({ code: 'ERR_LINK_LOST' });
    await expect(proxies[0].attach(pipe()[0])).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('with resumeTimeout, both ends attach a new connection and nothing is lost', async () => {
    const { a, b, near, proxies } = await linked({ resumeTimeout: 5000, token: 'secret' });
    const [sender, receiver] = [a.attachSender('/n'), b.attachReceiver('/n')];
    await sender.send(1);
    near.destroy();
    await a.attachReceiver(a.sys.connError).recv();
    expect(proxies[0].state).toBe('interrupted');
    await sender.send(2);
    await Promise.all(pipe().map((end, index) => proxies[index]!.attach(end)));
    expect([await receiver.recv(), await receiver.recv(), proxies[0].state]).toEqual([1, 2, 'open']);
  });

  test('a signal aborts the handshake, or later the link', async () => {
    const early = new AbortController();
    const linking = connectRemote(newRouter(), pipe()[0], { signal: early.signal });
    early.abort('enough');
    await expect(linking).rejects.toBe('enough');
    const late = new AbortController();
    const { proxies } = await linked({ signal: late.signal });
    late.abort();
    expect(await proxies[0].closed).toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('a closed router takes no link', async () => {
    const [router, [near]] = [newRouter(), pipe()];
    await router.close();
    await expect(connectRemote(router, near)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
    near.destroy();
  });
});

describe('dialling', () => {
  const down = new ChanmeshError('ERR_CONNECTION', 'Down.');

  test('the first dial tries each target once, and rejects with the most telling error', async () => {
    const [locked, dead, open] = [new Hub('locked', { token: 'secret' }), new Hub('dead'), new Hub('open')];
    dead.failure = down;
    await expect(dialTargets(newRouter(), [locked, dead])).rejects.toMatchObject({ code: 'ERR_AUTH' });
    expect([locked.attempts, dead.attempts]).toEqual([1, 1]);
    expect((await dialTargets(newRouter(), [locked, dead, open])).peer.name).toBe('open');
  });

  test('another hub not knowing the link does not end it', async () => {
    const [client, home, other] = [newRouter(), new Hub('home'), new Hub('other')];
    const proxy = await dialTargets(client, [home, other], QUICKLY);
    const connects = client.attachReceiver(client.sys.connect);
    home.failure = down;
    home.connection!.destroy();
    await other.router.attachReceiver(other.router.sys.connError).recv();
    home.failure = undefined;
    expect([(await connects.recv()).resumed, proxy.peer.name]).toEqual([true, 'home']);
  });

  test('with reconnect: false a cut ends the link at both ends', async () => {
    const hub = new Hub('hub');
    const proxy = await dialTargets(newRouter(), [hub], { reconnect: false });
    const ends = [proxy.closed, hub.acceptor.links[0]!.closed];
    hub.connection!.destroy();
    expect(await Promise.all(ends)).toMatchObject([{ code: 'ERR_LINK_LOST' }, { code: 'ERR_LINK_LOST' }]);
  });

  test('close during a cut still delivers what was accepted, if the connection returns', async () => {
    const [client, hub] = [newRouter(), new Hub('hub')];
    const receiver = hub.router.attachReceiver('/n');
    const proxy = await dialTargets(client, [hub], QUICKLY);
    const sender = client.attachSender('/n');
    await sender.send(1);
    hub.failure = down;
    hub.connection!.destroy();
    await client.attachReceiver(client.sys.connError).recv();
    await sender.send(2);
    const closed = proxy[Symbol.asyncDispose]();
    expect(proxy.state).toBe('closing');
    hub.failure = undefined;
    await closed;
    expect([await receiver.recv(), await receiver.recv(), await proxy.closed]).toEqual([1, 2, undefined]);
  });

  test('a listener accepts its own codec and the built-in ones', async () => {
    const own: Codec = {
      name: 'text',
      encode: (value) => new TextEncoder().encode(String(value)),
      decode: (bytes) => new TextDecoder().decode(bytes),
    };
    const hub = new Hub('hub', { codec: own });
    const receiver = hub.router.attachReceiver('/n', { keepOpen: true });
    for (const codec of [own, 'cbor', 'json'] as const) {
      const client = newRouter();
      await dialTargets(client, [hub], { codec });
      await client.attachSender('/n').send(7);
      expect(await receiver.recv()).toBe(codec === own ? '7' : 7);
    }
    await expect(dialTargets(newRouter(), [new Hub('plain')], { codec: own })).rejects.toMatchObject({
      code: 'ERR_CODEC',
    });
  });

  test('pauses double, with jitter, from minDelay to maxDelay', () => {
    const pauses = (random: number) => {
      const backoff = backoffFor({ minDelay: 100, maxDelay: 1000 }, { ...systemClock, random: () => random });
      return Array.from({ length: 5 }, () => backoff!.next());
    };
    expect([pauses(0), pauses(1)]).toEqual([
      [100, 200, 400, 500, 500],
      [200, 400, 800, 1000, 1000],
    ]);
    expect(() => backoffFor({ minDelay: 2, maxDelay: 1 }, systemClock)).toThrow(/at most maxDelay/);
  });
});
