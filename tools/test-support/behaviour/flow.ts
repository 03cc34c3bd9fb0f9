import { coded, type Open, packageOf, range, read, readAll, sendAndClose, watch } from './harness.js';

export function flow(open: Open) {
  test('messages arrive once and in order, awaited or not', async () => {
    const { a, b } = await open();
    const got = readAll(b.attachReceiver('/x'));
    const tx = a.attachSender('/x');
    await tx.sendAll(range(1000));
    await Promise.all(range(1000).map((n) => tx.send(1000 + n)));
    await tx.close();
    expect((await got).join()).toBe(range(2000).join());
  });

  test('large and small values keep their order and content', async () => {
    const { a, b } = await open();
    const values = [0, 'é'.repeat(100_000), null, { list: [1.5, { deep: true }] }, '', false];
    const got = readAll(b.attachReceiver('/x'));
    await sendAndClose(a.attachSender('/x'), values);
    expect(JSON.stringify(await got)).toBe(JSON.stringify(values));
  });

  test('a send waits for a receiver', async () => {
    const { a, b, settle } = await open();
    const tx = a.attachSender('/x');
    expect(tx.trySend(0)).toBe(false);
    const sent = watch(tx.send(1));
    await settle();
    expect(sent.settled).toBe(false);
    expect(await b.attachReceiver('/x').recv()).toBe(1);
  });

  test('a receiver that does not read stops its sender, and no other id', async () => {
    const { a, b, fill } = await open();
    const rx = b.attachReceiver('/x');
    const tx = a.attachSender<number>('/x');
    const accepted = await fill(tx);
    expect(accepted).toBeGreaterThanOrEqual(32);
    // The default buffer, and a new binding's window on a link.
    expect(accepted).toBeLessThanOrEqual(32 + 1024);
    const sent = tx.send(accepted);
    const waiting = watch(sent);

    const other = readAll(b.attachReceiver('/y'));
    await sendAndClose(a.attachSender('/y'), range(600));
    expect([(await other).length, waiting.settled]).toEqual([600, false]);
    expect(await read(rx, accepted + 1)).toEqual(range(accepted + 1));
    await sent;
  });

  test.each([1, 5])('a buffer of %d caps what is accepted', async (buffer) => {
    const { a, b, fill } = await open();
    const rx = b.attachReceiver('/x', { buffer });
    const tx = a.attachSender<number>('/x');
    expect([await fill(tx), rx.length]).toEqual([buffer, buffer]);
    expect(await read(rx, buffer)).toEqual(range(buffer));
    expect(await fill(tx)).toBe(buffer);
  });

  test('a buffer caps several senders together, and all of them get through', async () => {
    const { a, b, fill } = await open();
    const rx = b.attachReceiver<number>('/*', { buffer: 2 });
    const senders = range(4).map((n) => a.attachSender<number>(`/${n}`));
    expect(await fill(...senders)).toBe(2);
    const sent = Promise.all(senders.map((tx) => sendAndClose(tx, [10, 11, 12])));
    const got = (await readAll(rx.messages())).slice(2);
    for (const tx of senders)
      expect(got.filter(({ id }) => id.value === tx.id.value).map(({ value }) => value)).toEqual([
        10, 11, 12,
      ]);
    await sent;
  });

  test('idle senders do not keep a small buffer from a busy one', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x', { buffer: 1 });
    const senders = range(3).map(() => a.attachSender('/x'));
    await settle();
    for (const tx of senders.reverse()) {
      const [got] = await Promise.all([read(rx, 3), tx.sendAll(range(3))]);
      expect(got).toEqual(range(3));
    }
  });

  test('the slowest receiver sets the pace of a broadcast, until it leaves', async () => {
    const { a, b, fill } = await open();
    const slow = b.attachReceiver('/x', { buffer: 3 });
    const fast = b.attachReceiver('/x', { buffer: Infinity });
    const tx = a.attachSender<number>('/x');
    expect([await fill(tx), fast.length]).toEqual([3, 3]);
    slow.close();
    await sendAndClose(tx, range(1000).slice(3));
    expect((await readAll(fast)).join()).toBe(range(1000).join());
  });

  test('a rendezvous accepts one message for each read', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x', { buffer: 0 });
    const tx = a.attachSender('/x');
    const sends = range(3).map((n) => watch(tx.send(n)));
    for (const n of range(3)) {
      await settle();
      expect([sends.filter((send) => send.settled).length, rx.length]).toEqual([n, 0]);
      expect(await rx.recv()).toBe(n);
    }
  });

  test('ping-pong runs over two rendezvous', async () => {
    const { a, b } = await open();
    const pongs = a.attachReceiver('/pong', { buffer: 0 });
    const echo = b.attachSender('/pong').sendAll(b.attachReceiver('/ping', { buffer: 0 }));
    const pings = a.attachSender('/ping');
    for (const n of range(10)) {
      await pings.send(n);
      expect(await pongs.recv()).toBe(n);
    }
    await pings.close();
    await echo;
  });

  test.each([
    ['drop-oldest', [597, 598, 599]],
    ['drop-newest', [0, 1, 2]],
  ] as const)('%s never stops the sender, and counts', async (overflow, kept) => {
    const { a, b } = await open();
    const rx = b.attachReceiver('/x', { buffer: 3, overflow });
    await sendAndClose(a.attachSender('/x'), range(600));
    expect([await readAll(rx), rx.dropped, b.stats().dropped]).toEqual([kept, 597, 597]);
  });

  test('an aborted send is not delivered, and an aborted read takes nothing', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x', { buffer: 1 });
    const tx = a.attachSender('/x');
    const [reading, sending] = [new AbortController(), new AbortController()];
    const reads = Promise.allSettled([rx.recv(reading), packageOf(b).select([rx], reading)]);
    reading.abort('no read');
    const sends = Promise.allSettled([tx.send(0), tx.send(1, sending), tx.send(2)]);
    await settle();
    sending.abort('no send');
    expect(await read(rx, 2)).toEqual([0, 2]);
    expect(await reads).toMatchObject([{ reason: 'no read' }, { reason: 'no read' }]);
    expect(await sends).toMatchObject([
      { status: 'fulfilled' },
      { reason: 'no send' },
      { status: 'fulfilled' },
    ]);
  });

  test.each([0, undefined])('select takes each message once, then ends (buffer %s)', async (buffer) => {
    const { a, b } = await open();
    const { select } = packageOf(b);
    const receivers = ['/x', '/y'].map((id) => b.attachReceiver(id, { buffer }));
    const sent = Promise.all(['/x', '/y'].map((id) => sendAndClose(a.attachSender(id), range(10))));
    const got: Record<string, unknown[]> = { '0/x': [], '1/y': [] };
    for (let left = 20; left > 0; left--) {
      const { index, id, value } = await select(receivers);
      got[`${index}${id.value}`]!.push(value);
    }
    expect(got).toEqual({ '0/x': range(10), '1/y': range(10) });
    await expect(select(receivers)).rejects.toEqual(coded('ERR_CLOSED'));
    await sent;
  });
}
