import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pages, root } from './pages.js';

const page = pages.find(({ path }) => path === 'docs/learning/tutorial.md')!.text;
const files = new Map([...page.matchAll(/^```js\n\/\/ (\S+)\n(.*?)^```$/gms)].map((m) => [m[1]!, m[2]!]));

/** The lines that the page shows below the command that runs a file. */
const shownFor = (file: string) =>
  page.split(`\nnode ${file}\n\`\`\`\n\n\`\`\`text\n`)[1]!.split('\n```')[0]!.split('\n');

const running = new Set<ChildProcess>();
let folder: string;
let port: number;

beforeAll(async () => {
  // Inside the checkout, so that the files find the built packages.
  mkdirSync(join(root, '.nx'), { recursive: true });
  folder = mkdtempSync(join(root, '.nx/tutorial-'));
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  port = (probe.address() as AddressInfo).port;
  await once(probe.close(), 'close');
});

afterAll(() => {
  for (const child of running) child.kill('SIGKILL');
  rmSync(folder, { recursive: true });
});

/** Runs a file of the page on the workspaces, with a free port, and a sensor that publishes and redials faster. */
function start(file: string, code = files.get(file)!) {
  expect(page).toContain(`\nnode ${file}\n`);
  writeFileSync(
    join(folder, file),
    code
      .replaceAll("from 'chanmesh/", "from '@chanmesh/")
      .replace(':7400', `:${port}`)
      .replace('}, 1000);', '}, 20);')
      .replace('wait: true', 'wait: true, reconnect: { maxDelay: 100 }'),
  );
  const child = spawn(process.execPath, [file], { cwd: folder, env: { ...process.env, FORCE_COLOR: '0' } });
  running.add(child);

  const lines: string[] = [];
  const news = new EventEmitter();
  for (const stream of [child.stdout, child.stderr])
    createInterface(stream).on('line', (line) => (lines.push(line), news.emit('news')));
  const exited = once(child, 'close').then(([status]) => (running.delete(child), news.emit('news'), status));

  return {
    lines,
    exited,

    async printed(pattern: RegExp) {
      while (!lines.some((line) => pattern.test(line))) {
        if (!running.has(child)) throw new Error(`${file} never printed ${pattern}:\n${lines.join('\n')}`);
        await once(news, 'news');
      }
    },
    async stop(signal: NodeJS.Signals = 'SIGINT') {
      child.kill(signal);
      expect(await exited).toBe(signal === 'SIGINT' ? 0 : null);
    },
  };
}

const matching = (pattern: RegExp, lines: string[]) => lines.filter((line) => pattern.test(line));

test('the tutorial has no file that is not run here', () => {
  expect([...files.keys()]).toEqual(['bus.mjs', 'office.mjs', 'sensor.mjs', 'mounted.mjs']);
  expect(page.match(/^```js$/gm)).toHaveLength(files.size);
});

test('the bus prints what the tutorial shows', async () => {
  const bus = start('bus.mjs');
  expect([await bus.exited, bus.lines]).toEqual([0, shownFor('bus.mjs')]);
});

test('one sensor outlives each office of the tutorial', async () => {
  const sensor = start('sensor.mjs');
  await sensor.printed(/^dialling$/);
  const first = start('office.mjs');
  await first.printed(/^reading 2:/);
  expect(first.lines.slice(0, 3)).toEqual(shownFor('office.mjs'));

  // A restart in good order leaves no reading out, and repeats none.
  await first.stop();
  const whileAway = first.lines.length + 5;
  await sensor.printed(new RegExp(`^sent ${whileAway}$`));
  const second = start('office.mjs');
  await second.printed(new RegExp(`^reading ${whileAway + 1}:`));
  await second.stop();
  const readings = matching(/^(?!listening$)/, [...first.lines, ...second.lines]);
  expect(readings.map((line) => line.split(':')[0])).toEqual(readings.map((_, n) => `reading ${n + 1}`));

  // The mount works both ways, and the filter keeps the debugging output out.
  const mounted = start('mounted.mjs');
  await Promise.all([sensor.printed(/^fan on$/), sensor.printed(/^fan off$/)]);
  await mounted.stop();
  const shapesOf = (lines: string[]) => new Set(lines.map((line) => line.replace(/\d+|\b(on|off)$/g, '_')));
  expect(shapesOf(mounted.lines)).toEqual(shapesOf(shownFor('mounted.mjs')));

  const unfiltered = start('mounted.mjs', files.get('mounted.mjs')!.replace(/^ *filter:.*\n/m, ''));
  await unfiltered.printed(/^\/greenhouse\/debug\/memory \d+$/);
  expect(matching(/fault/, sensor.lines)).toEqual([]);

  // What is sent to an office that was killed is reported.
  await unfiltered.stop('SIGKILL');
  const last = start('office.mjs');
  await Promise.all([sensor.printed(/ERR_MESSAGES_LOST: \d+ .*\/temperature/), last.printed(/^reading/)]);
  await sensor.stop();
  await last.stop();
}, 90_000);
