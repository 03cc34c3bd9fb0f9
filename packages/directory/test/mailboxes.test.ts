import { call, channel, defineCall, type SendEnd } from '@chanmesh/rpc';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { z } from 'zod';
import { Relay } from '../../../tools/test-support/relay.js';
import { newRouter, range, startHub, take, until } from './support.js';

const fixture = (name: string) => join(__dirname, 'fixtures', name);

async function twoClients() {
  const hub = await startHub();
  return { hub, here: await hub.join(), there: await hub.join() };
}

describe('mailboxes', () => {
  test('sends wait until the mailbox exists, and each sender keeps its order', async () => {
    const { here, there } = await twoClients();
    const senders = [here.dialMailbox<number[]>('box'), there.dialMailbox<number[]>('box')];
    const sends = senders.flatMap((sender, from) => range(300).map((n) => sender.send([from, n])));
    const received = await take(await there.openMailbox<number[]>('box'), 600);
    await Promise.all(sends);
    for (const from of [0, 1])
      expect(received.filter(([f]) => f === from).map(([, n]) => n)).toEqual(range(300));
  });

  test('a message has the headers that it had at its send, also if it has to wait', async () => {
    const { here, there } = await twoClients();
    const sender = here.dialMailbox<number>('box');
    await expect(sender.send(0, { headers: { n: 1 as never } })).rejects.toMatchObject({
      code: 'ERR_INVALID_ARGUMENT',
    });
    const headers = { tenant: 'acme' };
    const sends = [sender.send(1, { headers }), sender.send(2, { headers }), sender.send(3)];
    headers.tenant = 'changed';
    const mailbox = await there.openMailbox<number>('box', { buffer: 1, schema: z.number() });
    const got = [];
    for await (const message of mailbox.messages()) if (got.push(message) === 3) break;
    await Promise.all([...sends, mailbox.closed]);
    expect(got).toStrictEqual([
      { value: 1, headers: { tenant: 'acme' } },
      { value: 2, headers: { tenant: 'acme' } },
      { value: 3 },
    ]);
  });

  test('a call by name has its headers too', async () => {
    const { here, there } = await twoClients();
    const headers = { tenant: 'acme' };
    const answer = here.call('whose', 0, { headers, wait: true });
    headers.tenant = 'changed';
    await there.serve('whose', (_args, context) => context.headers);
    expect(await answer).toEqual({ tenant: 'acme' });
  });

  test('a send resolves only when it is taken, and can be called off', async () => {
    const { here, there } = await twoClients();
    const sender = here.dialMailbox('box');
    await expect(sender.send('early', { signal: AbortSignal.timeout(10) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    const mailbox = await there.openMailbox('box', { buffer: 1 });
    await sender.send('fits');
    await expect(sender.send('held', { signal: AbortSignal.timeout(30) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    expect(mailbox.tryRecv()).toBe('fits');
  });

  test('a mailbox that moves again and again gets each message once, in order', async () => {
    const { here, there } = await twoClients();
    const sender = here.dialMailbox<number>('box');
    const sends = Promise.all(range(1000).map((n) => sender.send(n)));
    const received: number[] = [];
    for (const move of range(8)) {
      const mailbox = await (move % 2 ? here : there).openMailbox<number>('box', { buffer: move });
      received.push(...(await take(mailbox, 50)));
      await mailbox.close();
      for await (const n of mailbox) received.push(n);
    }
    received.push(...(await take(await there.openMailbox<number>('box'), 1000 - received.length)));
    await sends;
    expect(received).toEqual(range(1000));
  });

  test('traffic goes on without the directory', async () => {
    const { hub, here, there } = await twoClients();
    const mailbox = await there.openMailbox('box');
    await there.serve('echo', (value) => value);
    const sender = here.dialMailbox('box');
    await Promise.all([sender.send(1), here.call('echo', 1)]);
    await hub.router.close();
    await sender.send(2);
    expect([await take(mailbox, 2), await here.call('echo', 3)]).toEqual([[1, 2], 3]);
  });

  test('when the holder is killed, a send under way rejects and later ones reach the next holder', async () => {
    const { hub, here, there } = await twoClients();
    const child = spawn(process.execPath, [fixture('holder.js'), hub.url], { stdio: 'inherit' });
    try {
      const sender = here.dialMailbox('box');
      const [taken, held] = [sender.send('taken'), sender.send('held')];
      await taken;
      child.kill('SIGKILL');
      await expect(held).rejects.toMatchObject({ code: 'ERR_LINK_LOST' });
      const later = sender.send('later');
      await until(there, 'box', false);
      expect(await (await there.openMailbox('box')).recv()).toBe('later');
      await later;
    } finally {
      child.kill('SIGKILL');
    }
  });

  test('a URL that now belongs to another name gets nothing', async () => {
    const { here, there } = await twoClients();
    const other = await there.openMailbox('other');
    await there.register('box', other.urls);
    const send = here.dialMailbox('box').send(1, { signal: AbortSignal.timeout(150) });
    await expect(send).rejects.toMatchObject({ name: 'TimeoutError' });
    expect(other.tryRecv()).toBeUndefined();
  });

  test('a message can carry a channel to reply on, and a bad one fails alone', async () => {
    const { here, there } = await twoClients();
    const schema = z.object({ n: z.number(), reply: z.custom<SendEnd<number>>() });
    const mailbox = await there.openMailbox('box', { schema });
    const sender = here.dialMailbox('box');
    const [reply, answers] = channel<number>();
    await expect(sender.send({ n: 'x' })).rejects.toMatchObject({ code: 'ERR_SCHEMA' });
    await expect(sender.send(() => 1)).rejects.toMatchObject({ code: 'ERR_ENCODE' });
    await sender.send({ n: 2, reply });
    const request = await mailbox.recv();
    await request.reply.send(request.n * 2);
    expect((await answers.next()).value).toBe(4);
  });

  test('closing a sender finishes its sends if there is a mailbox, and rejects them if not', async () => {
    const { here, there } = await twoClients();
    const mailbox = await there.openMailbox('box');
    const [found, lost] = [here.dialMailbox('box'), here.dialMailbox('nobody')];
    const sends = Promise.allSettled([found.send(1), lost.send(2)]);
    await Promise.all([found.close(), lost.close()]);
    expect(await sends).toMatchObject([{ status: 'fulfilled' }, { reason: { code: 'ERR_CLOSED' } }]);
    expect(mailbox.tryRecv()).toBe(1);
    await expect(found.send(3)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  });

  test('a token guards the direct link', async () => {
    const { hub, here, there } = await twoClients();
    const mailbox = await there.openMailbox('box', { link: { token: 'sesame' } });
    await expect(here.dialMailbox('box').send(1)).rejects.toMatchObject({ code: 'ERR_AUTH' });
    await (await hub.join({ link: { token: 'sesame' } })).dialMailbox('box').send(2);
    expect(mailbox.tryRecv()).toBe(2);
  });

  test('leaving the loop gives up the name', async () => {
    const { here, there } = await twoClients();
    const mailbox = await there.openMailbox('box');
    await here.dialMailbox('box').send(1);
    for await (const n of mailbox) if (n === 1) break;
    expect(await here.lookup('box')).toBeUndefined();
  });

  test('100,000 sends can wait, and no more', async () => {
    const sender = (await (await startHub()).join()).dialMailbox('nobody');
    const sends = Promise.allSettled(range(100_000).map((n) => sender.send(n)));
    await expect(sender.send(0)).rejects.toMatchObject({ code: 'ERR_OVERFLOW' });
    await sender.close();
    expect((await sends).at(-1)).toMatchObject({ reason: { code: 'ERR_CLOSED' } });
  });
});

describe('calls by name', () => {
  const where = defineCall<void, string>('where');

  test('they fail, time out or wait while nobody serves the name, and follow it when it moves', async () => {
    const { here, there } = await twoClients();
    await expect(here.call(where)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
    await expect(here.call(where, undefined, { wait: true, timeout: 10 })).rejects.toMatchObject({
      code: 'ERR_TIMEOUT',
    });
    const waiting = here.call(where, undefined, { wait: true });
    let server = await there.serve(where, () => 'first');
    expect(await waiting).toBe('first');
    for (const place of ['second', 'third']) {
      await server.close();
      server = await there.serve(where, () => place);
      expect(await here.call(where)).toBe(place);
    }
    await server.close();
    await expect(here.call(where)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
  });

  test("a handler's own ERR_NO_RESPONDER does not make the call run again", async () => {
    const { here, there } = await twoClients();
    const inner = newRouter();
    const handler = jest.fn(() => call(inner, '/missing'));
    await there.serve('outer', handler);
    await expect(here.call('outer', 1, { wait: true })).rejects.toMatchObject({ id: '/missing' });
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test('close finishes a running call', async () => {
    const { here, there } = await twoClients();
    const server = await there.serve('slow', async (_, { closing }) => {
      void server.close();
      if (!closing.aborted) await once(closing, 'abort');
      return until(there, 'slow', false).then(() => 'done');
    });
    expect(await here.call('slow')).toBe('done');
    await server.closed;
  });
});

test("a send outlasts a cut for as long as its link does, past a call's own patience", async () => {
  const hub = await startHub();
  const link = { resumeTimeout: 20_000 };
  const here = await hub.join({ link: { ...link, reconnect: { minDelay: 10, maxDelay: 50 } } });
  const relay = await Relay.to('tcp://127.0.0.1:0');
  try {
    const advertise = (url: string) => ((relay.target = url), [relay.url]);
    const mailbox = await (await hub.join()).openMailbox('patient', { link, advertise });
    const sender = here.dialMailbox('patient');
    await sender.send(1);
    relay.refusing = true;
    relay.cut();
    const sent = sender.send(2);
    setTimeout(() => (relay.refusing = false), 3300);
    await sent;
    expect(await take(mailbox, 2)).toEqual([1, 2]);
    await sender.close();
  } finally {
    await relay.close();
  }
});

test('a wrong option is refused at once, though nobody holds the name', async () => {
  const { here } = await twoClients();
  const invalid = { code: 'ERR_INVALID_ARGUMENT' };
  const misspelt = { timeOut: 5 } as object;
  await expect(here.dialMailbox('nobody').send(1, misspelt)).rejects.toMatchObject(invalid);
  await expect(here.call('nobody', 1, { wait: true, ...misspelt })).rejects.toMatchObject(invalid);
  await expect(here.call('nobody', 1, { wait: true, timeout: -1 })).rejects.toMatchObject(invalid);
  await expect(here.lookup('nobody', misspelt)).rejects.toMatchObject(invalid);
  expect(() => here.watch('nobody', misspelt)).toThrow('timeOut');
});

test('closing the router ends every wait, and the process exits by itself', async () => {
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [fixture('tidy-exit.js')], {
    timeout: 8000,
  });
  expect([stdout, stderr]).toEqual(['ERR_CLOSED,ERR_CLOSED\n', '']);
});
