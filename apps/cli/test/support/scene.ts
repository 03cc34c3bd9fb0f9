import { dial, type DialOptions, listen, type ListenOptions } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const ANY_PORT = 'tcp://127.0.0.1:0';
const BIN = join(__dirname, '../../../../dist/cli.cjs');

const cleanups: (() => unknown)[] = [];

afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

/** A child process, and all that it has written. */
export class Child {
  stdout = '';
  stderr = '';
  readonly process: ChildProcessWithoutNullStreams;
  readonly exited: Promise<{ code: number | null; stdout: string; stderr: string }>;
  private readonly changes = new EventEmitter();
  private over = false;

  constructor(command: string, args: readonly string[], env: NodeJS.ProcessEnv = {}) {
    this.process = spawn(command, args, { env: { PATH: process.env.PATH, ...env } });
    this.process.stdin.on('error', () => undefined);
    for (const name of ['stdout', 'stderr'] as const) {
      this.process[name].setEncoding('utf8').on('data', (text: string) => {
        this[name] += text;
        this.changes.emit('change');
      });
    }
    this.exited = once(this.process, 'close').then(([code]) => {
      this.over = true;
      this.changes.emit('change');
      return { code, stdout: this.stdout, stderr: this.stderr };
    });
    cleanups.push(() => {
      this.process.kill('SIGKILL');
      this.process.stdout.resume();
      return this.exited;
    });
  }

  async says(pattern: RegExp): Promise<RegExpExecArray> {
    return this.until(() => pattern.exec(this.stdout) ?? pattern.exec(this.stderr), String(pattern));
  }

  /** Looks again whenever it has written something. */
  async until<T>(look: () => T | null | false, what = 'enough'): Promise<T> {
    for (;;) {
      const found = look();
      if (found) return found;
      if (this.over) throw new Error(`It exited without saying ${what}:\n${this.stdout}${this.stderr}`);
      await once(this.changes, 'change');
    }
  }

  signal(name: NodeJS.Signals) {
    this.process.kill(name);
    return this.exited;
  }
}

export function start(args: readonly string[], env?: NodeJS.ProcessEnv) {
  return new Child(process.execPath, [BIN, ...args], env);
}

/** On a pseudo-terminal of this height, by util-linux's `script`. No word may hold a single quote. */
export function startOnTerminal(args: readonly string[], rows: number) {
  const command = [process.execPath, BIN, ...args].map((word) => `'${word}'`).join(' ');
  return new Child('script', ['-qec', `stty rows ${rows} cols 80; exec ${command}`, '/dev/null']);
}

export function run(args: readonly string[], input: string | Buffer = '', env?: NodeJS.ProcessEnv) {
  const child = start(args, env);
  child.process.stdin.end(input);
  return child.exited;
}

/** A `chanmesh hub` that is ready, and the URLs that it has announced. */
export async function startHub(args: readonly string[], env?: NodeJS.ProcessEnv, command = 'hub') {
  const child = start([command, ...args], env);
  await child.says(/^ready$/m);
  const urls = (service: string) =>
    Array.from(child.stdout.matchAll(new RegExp(`^${service} (.*)$`, 'gm')), ([, url]) => url!);
  return {
    child,
    urls: urls('listen'),
    url: urls('listen')[0]!,
    metrics: urls('metrics')[0]!,
    ui: urls('ui')[0]!,
  };
}

export function closeLater<T extends { close(): unknown }>(thing: T): T {
  cleanups.push(() => thing.close());
  return thing;
}

/** A router in this process for commands to dial. */
export async function listening(options?: ListenOptions, url = ANY_PORT) {
  const router = closeLater(new Router({ name: 'test' }));
  const listener = await listen(router, url, { timeouts: { drain: 100 }, resumeTimeout: 0, ...options });
  return { router, listener, url: listener.url };
}

/** A router in this process that is linked to a hub. */
export async function linked(url: string, options?: DialOptions, router = closeLater(new Router())) {
  await dial(router, url, { reconnect: false, ...options });
  return router;
}

/** Writes files to a new folder, and gives the path of a name in it. */
export function folderWith(files: Record<string, string | Buffer>) {
  const folder = mkdtempSync(join(tmpdir(), 'chanmesh-'));
  cleanups.push(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return (name: string) => join(folder, name);
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export async function collect<T>(values: AsyncIterable<T>) {
  const all = [];
  for await (const value of values) all.push(value);
  return all;
}

export function jsonLines(text: string) {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}
