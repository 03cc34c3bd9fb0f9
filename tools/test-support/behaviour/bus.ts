import { coded, gate, type Open, range, read } from './harness.js';

export function bus(open: Open) {
  test('a settled subscriber gets the first message published, also beside a nearer one', async () => {
    const { a, b, member, settle } = await open();
    const got: unknown[] = [];
    a.subscribe('/news/**', () => undefined);
    b.subscribe('/news/**', (value, id) => got.push([value, id.value, id.member]));
    await settle();
    a.publish('/news/x', 0);
    await settle();
    await a.attachSender('/news/y').send(1);
    await settle();
    expect(got).toEqual([
      [0, '/news/x', member],
      [1, '/news/y', member],
    ]);
  });

  test('publish keeps nothing for a later receiver, and ends none', async () => {
    const { a, b, settle } = await open();
    expect(a.publish('/x', 'unheard')).toBe(true);
    await settle();
    const rx = b.attachReceiver('/x');
    await settle();
    a.publish('/x', 'heard');
    expect(await rx.recv()).toBe('heard');
    await settle();
    expect([rx.closed, rx.peers, b.idsForSend()]).toEqual([false, 0, []]);
  });

  test('publish queues for a full receiver, and says so', async () => {
    const { a, b, member, settle } = await open();
    const rx = b.attachReceiver('/x', { buffer: 4 });
    await settle();
    const taken = range(1999).map((n) => a.publish('/x', n));
    if (member === 'local') expect(taken.indexOf(false)).toBe(4);
    // Another router needs a moment to hear that the receiver is behind.
    await settle();
    expect(a.publish('/x', 1999)).toBe(false);
    await settle();
    expect(rx.length).toBe(4);
    expect((await read(rx, 8)).join()).toBe(range(8).join());
    await rx.drain();
    expect((await read(rx, rx.length)).join()).toBe(range(2000).slice(8).join());
  });

  test('a first burst on an id neither overfills a buffer nor loses anything', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x', { buffer: 4 });
    await settle();
    for (const n of range(9000)) a.publish('/x', n);
    await settle();
    expect(a.publish('/x', 9000)).toBe(false);
    await settle();
    expect(rx.length).toBe(4);
    await rx.drain();
    expect((await read(rx, rx.length)).join()).toBe(range(9001).join());
  });

  test('what is queued for a receiver that closes is counted as dropped', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x', { buffer: 4 });
    for (const count of [1, 99]) {
      await settle();
      for (const n of range(count)) a.publish('/x', n);
    }
    await settle();
    rx.close();
    await settle();
    const dropped = [...new Set([a, b])].reduce((sum, router) => sum + router.stats().dropped, 0);
    expect([dropped, a.stats().queued]).toEqual([100, 0]);
  });

  test('many ids are published at once, each in order', async () => {
    const { a, b, settle } = await open();
    const got = range(300).map((): unknown[] => []);
    b.subscribe('/*', (value, id) => got[Number(id.value.slice(1))]!.push(value));
    await settle();
    for (const value of range(3)) for (const n of range(300)) a.publish(`/${n}`, value);
    await settle();
    expect(got.join(' ')).toBe(got.map(() => '0,1,2').join(' '));
  });

  test.each([1, 3])('an async handler pushes back, running %d at once', async (concurrency) => {
    const { a, b, fill } = await open();
    const { release, released } = gate();
    const started: unknown[] = [];
    const handler = async (value: unknown) => {
      started.push(value);
      await released;
    };
    const subscription = b.subscribe('/x', handler, { concurrency, buffer: 2 });
    expect(await fill(a.attachSender('/x'))).toBe(concurrency + 2);
    expect(started).toEqual(range(concurrency));
    release();
    await subscription.drain();
    expect(started).toEqual(range(concurrency + 2));
  });

  test('an async handler gets a long burst in order', async () => {
    const { a, b, settle } = await open();
    const { release, released } = gate();
    const got: unknown[] = [];
    b.subscribe('/x', async (value) => got.push(await Promise.resolve(value)) === 1500 && release());
    await settle();
    for (const n of range(1500)) a.publish('/x', n);
    await released;
    expect(got.join()).toBe(range(1500).join());
  });

  test('a handler that throws raises a fault, and it and the others go on', async () => {
    const { a, b, settle, takeFaults } = await open();
    const got: unknown[] = [];
    b.subscribe<string>('/x', (text) => got.push(JSON.parse(text)));
    b.subscribe('/x', (text) => got.push(text));
    await settle();
    for (const text of ['{', '1']) a.publish('/x', text);
    await settle();
    expect(got).toHaveLength(3);
    expect(got).toEqual(expect.arrayContaining(['{', 1, '1']));
    expect(takeFaults()).toEqual([coded('ERR_HANDLER')]);
  });

  test('handlers that close themselves or the next are not called again, and nobody is skipped', async () => {
    const { a, b, settle } = await open();
    const got: unknown[][] = [[], [], []];
    const subscriptions = range(3).map((n) =>
      b.subscribe('/x', (value) => {
        got[n]!.push(value);
        if (n === 0) for (const subscription of subscriptions.slice(0, 2)) subscription.close();
      }),
    );
    await settle();
    for (const n of range(3)) a.publish('/x', n);
    await settle();
    expect(got).toEqual([[0], [], [0, 1, 2]]);
  });

  test('a handler added mid-dispatch misses that message, and gets the next', async () => {
    const { a, b, settle } = await open();
    const got: unknown[] = [];
    b.subscribe('/x', (n) => n === 0 && b.subscribe('/x', (value) => got.push(value)));
    for (const n of range(2)) {
      await settle();
      a.publish('/x', n);
      await settle();
    }
    expect(got).toEqual([1]);
  });
}
