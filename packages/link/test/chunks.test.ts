import { once } from 'node:events';
import { createReadStream, createWriteStream, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import fc from 'fast-check';
import { ChunkReader, ChunkWriter } from '../src/index.js';

const folder = mkdtempSync(join(tmpdir(), 'chunks-'));
afterAll(() => rmSync(folder, { recursive: true }));
const text = (bytes?: Uint8Array) => bytes && Buffer.from(bytes).toString();

test('an aborted read takes no bytes, whether it has begun or waits for its turn', async () => {
  const source = new PassThrough();
  const reader = new ChunkReader(source);
  const [first, second] = [new AbortController(), new AbortController()];
  source.write('ab');
  const begun = reader.readLine({ signal: first.signal });
  const queued = reader.readExactly(1, { signal: second.signal });
  second.abort('second');
  await expect(queued).rejects.toBe('second');
  await new Promise(setImmediate);
  first.abort('first');
  await expect(begun).rejects.toBe('first');
  await expect(reader.readUntil('b', { signal: first.signal })).rejects.toBe('first');
  await expect(reader.read(first.signal as never)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });

  source.write('c\nd');
  expect([await reader.readLine(), text(await reader.read())]).toEqual(['abc', 'd']);
  await expect(reader.lines({ signal: AbortSignal.timeout(1) }).next()).rejects.toMatchObject({
    name: 'TimeoutError',
  });
  expect(source.destroyed).toBe(true);
});

test('mixed reads give the same however the bytes are split', async () => {
  const bytes = Buffer.from('\ufeffé€😀\r\n\nlone\rcr\nabcdx--y---z\nlast');
  const wrappers = [
    (chunks: Buffer[]) => chunks,
    (chunks: Buffer[]) => Readable.from(chunks),
    (chunks: Buffer[]) => Readable.toWeb(Readable.from(chunks)),
  ];
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.nat(bytes.length), { size: 'medium' }),
      fc.constantFrom(...wrappers),
      async (cuts, wrap) => {
        const ends = [...cuts.sort((a, b) => a - b), bytes.length];
        const reader = new ChunkReader(
          wrap(ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end))),
        );
        const line = () => reader.readLine();
        const piece = () => reader.readUntil('--').then(text);
        const reads = [
          line(),
          line(),
          line(),
          reader.readExactly(4).then(text),
          piece(),
          piece(),
          line(),
          line(),
          line(),
        ];
        expect(await Promise.all(reads)).toEqual([
          'é€😀',
          '',
          'lone\rcr',
          'abcd',
          'x',
          'y',
          '-z',
          'last',
          undefined,
        ]);
      },
    ),
    { seed: 4, numRuns: 150 },
  );
});

test('maxSize holds just at the limit and refuses just over, without waiting for more', async () => {
  const reader = (...chunks: string[]) => new ChunkReader(chunks, { maxSize: 4 });
  const tooLarge = { code: 'ERR_TOO_LARGE' };
  expect(await reader('abcd\r', '\n').readLine()).toBe('abcd');
  expect(text(await reader('abcd-', '-').readUntil('--'))).toBe('abcd');
  expect(text(await reader('abcde').readExactly(4))).toBe('abcd');
  await expect(reader('abcde\n').readLine()).rejects.toMatchObject(tooLarge);
  await expect(reader('abcde').readUntil('--')).rejects.toMatchObject(tooLarge);
  await expect(reader('abcde').readExactly(5)).rejects.toMatchObject(tooLarge);
  const endless = new PassThrough();
  endless.write('abcdef');
  await expect(new ChunkReader(endless, { maxSize: 4 }).readLine()).rejects.toMatchObject(tooLarge);
});

test('an exact read that is cut short rejects and loses nothing', async () => {
  const reader = new ChunkReader(['ab']);
  await expect(reader.readExactly(3)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  expect([text(await reader.read()), await reader.readExactly(3)]).toEqual(['ab', undefined]);
});

test('errors are passed on, also one from before the first call', async () => {
  const [input, output] = [
    createReadStream(join(folder, 'none')),
    createWriteStream(join(folder, 'no/file')),
  ];
  const [reader, writer] = [new ChunkReader(input), new ChunkWriter(output)];
  await Promise.all(
    [input, output].map(
      (stream: Readable | Writable) => new Promise((resolve) => stream.on('close', resolve)),
    ),
  );
  for (const call of [
    () => reader.read(),
    () => reader.readLine(),
    () => writer.write('x'),
    () => writer.close(),
  ]) {
    await expect(call()).rejects.toMatchObject({ code: 'ENOENT' });
  }
});

test('closing a reader, or leaving its loop, releases the source and the waiting reads', async () => {
  const [idle, busy] = [new PassThrough(), new PassThrough()];
  const reader = new ChunkReader(idle);
  const waiting = reader.readLine().catch((error: unknown) => error);
  await new Promise(setImmediate);
  await reader.close();
  expect(await waiting).toMatchObject({ code: 'ERR_CLOSED' });
  busy.write('a\nb\n');
  for await (const line of new ChunkReader(busy).lines()) if (line === 'a') break;
  expect([idle.destroyed, busy.destroyed]).toEqual([true, true]);
});

test.each(['node', 'web'])('close flushes writes to a %s stream that were not awaited', async (kind) => {
  const file = createWriteStream(join(folder, kind));
  const writer = new ChunkWriter(kind === 'web' ? Writable.toWeb(file) : file);
  const lines = Array.from({ length: 2000 }, (_, index) => `${index}\n`);
  for (const line of lines) void writer.write(line);
  await writer.close();
  expect(readFileSync(join(folder, kind), 'utf8')).toBe(lines.join(''));
  await expect(writer.write('late')).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});

test('a write to a stalled stream waits, and rejects when the stream is destroyed', async () => {
  const stalled = new Writable({ write() {} });
  const written = new ChunkWriter(stalled).write('x');
  stalled.destroy();
  await expect(written).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});

test('a socket that was read to its end can still reply', async () => {
  const server = createServer({ allowHalfOpen: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect((server.address() as AddressInfo).port, '127.0.0.1').end('ping');
  const [socket] = await once(server, 'connection');
  server.close();
  const writer = new ChunkWriter(socket);
  let request = '';
  for await (const chunk of new ChunkReader(socket)) request += text(chunk);
  await writer.write(`got ${request}`);
  await writer.close();
  expect(await new ChunkReader(client).readLine()).toBe('got ping');
});
