import {
  ascending,
  coded,
  type Open,
  packageOf,
  range,
  read,
  readAll,
  sendAndClose,
  watch,
} from './harness.js';

export function lifetime(open: Open) {
  test('both ends count their peers and report each change', async () => {
    const { a, b, settle } = await open();
    const tx = a.attachSender('/x');
    const rx = b.attachReceiver('/y', { keepOpen: true });
    const events = [tx, rx].map((end) => {
      const seen: string[] = [];
      end.bindings.subscribe(({ type, count }) => seen.push(`${type} ${count}`));
      return seen;
    });
    const others = [];
    for (const count of [1, 2]) {
      others.push([b.attachReceiver('/x'), a.attachSender('/y')]);
      await settle();
      expect([tx.peers, rx.peers]).toEqual([count, count]);
    }
    for (const ends of [...others, [tx, rx]]) {
      for (const end of ends) await end.close();
      await settle();
    }
    const expected = ['attach 1', 'attach 2', 'detach 1', 'detach 0', 'end 0'];
    expect(events).toEqual([expected, expected]);
  });

  test('waitForPeers waits for the whole number, and fails when the sender closes', async () => {
    const { a, b, settle } = await open();
    const tx = a.attachSender('/x');
    const [two, three] = [tx.waitForPeers(2), tx.waitForPeers(3).catch((error: unknown) => error)];
    const waiting = watch(two);
    b.attachReceiver('/x');
    await settle();
    expect(waiting.settled).toBe(false);
    b.attachReceiver('/*');
    await two;
    await tx.close();
    expect(await three).toEqual(coded('ERR_CLOSED'));
  });

  test('a receiver ends after its last sender and its buffer', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x');
    const [first, last] = [a.attachSender('/x'), a.attachSender('/x')];
    await settle();
    await sendAndClose(first, [1]);
    expect(await rx.recv()).toBe(1);
    await settle();
    await sendAndClose(last, [2, 3]);
    expect([rx.length, rx.closed]).toEqual([2, false]);
    expect(await readAll(rx)).toEqual([2, 3]);
    await expect(rx.recv()).rejects.toEqual(coded('ERR_CLOSED'));
  });

  test('a sender that closes at once, having sent nothing, ends its receiver', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x');
    await settle();
    await a.attachSender('/x').close();
    expect(await readAll(rx)).toEqual([]);
  });

  test('keepOpen outlasts senders', async () => {
    const { a, b, settle } = await open();
    const rx = b.attachReceiver('/x', { keepOpen: true });
    for (const n of range(2)) {
      await sendAndClose(a.attachSender('/x'), [n]);
      expect(await rx.recv()).toBe(n);
      await settle();
      expect([rx.peers, rx.closed]).toEqual([0, false]);
    }
  });

  test('closing a sender delivers what was accepted, unread, and refuses the rest', async () => {
    const { a, b, fill } = await open();
    const rx = b.attachReceiver('/x');
    const tx = a.attachSender<number>('/x');
    const accepted = await fill(tx);
    const waiting = tx.send(-1).catch((error: unknown) => error);
    await tx.close();
    expect(await waiting).toEqual(coded('ERR_CLOSED'));
    expect(() => tx.trySend(-1)).toThrow(coded('ERR_CLOSED'));
    expect(await readAll(rx)).toEqual(range(accepted));
  });

  test('closing the sending router is a proper end of data', async () => {
    const { a, b } = await open();
    const rx = b.attachReceiver('/x');
    await a.attachSender('/x').sendAll(range(20));
    await a.close();
    expect(await readAll(rx)).toEqual(range(20));
  });

  test('closing one of two receivers, or leaving its loop, leaves the other receiving', async () => {
    const { a, b, settle } = await open();
    const [closing, looping, staying] = range(3).map(() => b.attachReceiver('/x'));
    const tx = a.attachSender('/x');
    await tx.waitForPeers(3);
    await tx.send(0);
    closing!.close();
    for await (const value of looping!) if (value === 0) break;
    await tx.send(1);
    await settle();
    expect(tx.peers).toBe(1);
    await sendAndClose(tx, [2]);
    expect([await readAll(staying!), await readAll(closing!)]).toEqual([[0, 1, 2], []]);
  });

  test('a draining receiver yields all that was accepted, and its successor gets the rest', async () => {
    const { a, b, fill } = await open();
    const first = b.attachReceiver('/x');
    const tx = a.attachSender<number>('/x');
    await fill(tx);
    await first.drain();
    const got = await readAll(first);
    const second = b.attachReceiver('/x', { buffer: 2 });
    await fill(tx);
    expect([...got, ...(await read(second, 2))]).toEqual(range(got.length + 2));
  });

  test('workers drain in mid-stream without loss', async () => {
    const { a, b } = await open();
    const work = async (quota: number) => {
      const rx = b.attachReceiver<number>('/jobs');
      const done = [];
      for await (const job of rx) if (done.push(job) === quota) void rx.drain();
      return done;
    };
    const workers = Promise.all([1, 50, 300, Infinity].map(work));
    const tx = a.attachSender('/jobs', { dispatch: packageOf(a).roundRobin });
    await tx.waitForPeers(4);
    await sendAndClose(tx, range(2000));
    expect(ascending((await workers).flat()).join()).toBe(range(2000).join());
  });

  test('the namespace follows attachments, and nothing is left after them', async () => {
    const { a, b, member, settle } = await open();
    const events: string[] = [];
    for (const name of ['pub', 'unpub'] as const)
      b.subscribe(b.sys[name], (id) => events.push(`${name} ${id.value} ${id.member}`));
    await settle();
    const gauges = () =>
      [a, b].map((r) => r.stats()).map((s) => [s.senders, s.receivers, s.streams, s.routes]);
    const before = gauges();
    const [rx, tx] = [b.attachReceiver('/*'), a.attachSender('/x')];
    await settle();
    expect(b.idsForSend().join()).toBe('/x');
    await tx.close();
    await settle();
    expect(events).toEqual([`pub /x ${member}`, `unpub /x ${member}`]);
    expect([rx.closed, b.idsForSend(), a.idsForRecv(), gauges()]).toEqual([true, [], [], before]);
  });
}
