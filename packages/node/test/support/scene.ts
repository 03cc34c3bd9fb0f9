import { Router, type RouterOptions } from '@chanmesh/router';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import type { AddressInfo, Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { TCP, WS } from '../../../../tools/test-support/loopback.js';
import { next } from '../../../../tools/test-support/next.js';
import { Relay } from '../../../../tools/test-support/relay.js';

export { next, TCP, WS };
export const QUICKLY = { reconnect: { minDelay: 1, maxDelay: 20 } };

const cleanups: (() => unknown)[] = [];

afterEach(async () => {
  for (const cleanup of cleanups.splice(0)) await cleanup();
});

export function afterTest(cleanup: () => unknown) {
  cleanups.push(cleanup);
}

/** A router that closes after the test, and whose faults are not printed. */
export function newRouter(options?: RouterOptions) {
  const router = new Router(options);
  router.subscribe(router.sys.fault, () => undefined);
  // Its hub may have been killed by then, with an acknowledgement outstanding.
  afterTest(() => router.close({ signal: AbortSignal.timeout(3000) }).catch(() => undefined));
  return router;
}

export async function relayTo(url: string) {
  const relay = await Relay.to(url);
  afterTest(() => relay.close());
  return relay;
}

/** Starts a server of the test's own, and gives its port. */
export async function serve(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => server.close());
  return (server.address() as AddressInfo).port;
}

export function scratchPath(name: string) {
  const folder = mkdtempSync(join(tmpdir(), 'chanmesh-'));
  afterTest(() => rmSync(folder, { recursive: true }));
  return join(folder, name);
}

export function codeOf(event: { error?: Error }) {
  return (event.error as { code?: string } | undefined)?.code;
}

/** Checks that a message gets from one router to the other. */
export async function expectDelivery(from: Router, to: Router, fromId = '/probe', toId = fromId) {
  const arrived = next(to, toId);
  const sender = from.attachSender(fromId);
  await sender.send('probe');
  expect(await arrived).toBe('probe');
  await sender.close();
}

export const fixture = (name: string) => join(__dirname, '../fixtures', name);

export function startChild(name: string, ...args: string[]) {
  const child = spawn(process.execPath, [fixture(name), ...args], { stdio: ['pipe', 'pipe', 'inherit'] });
  afterTest(() => child.kill('SIGKILL'));
  return child;
}

/** A hub in a process of its own. It echoes `/ping` on `/pong`. */
export async function startHub(url: string) {
  const child = startChild('hub.js', url);
  const [line] = await once(createInterface({ input: child.stdout }), 'line');
  const kill = () => {
    child.kill('SIGKILL');
    return once(child, 'exit');
  };
  return { url: line as string, kill };
}
