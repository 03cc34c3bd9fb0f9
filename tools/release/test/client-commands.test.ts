// The commands that dial a hub: each release's against the current hub, and the current ones against its hub.
import type { Router } from '@chanmesh/router';
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { root, runToSuccess } from './support/checkout.js';
import { current, load, releases } from './support/releases.js';

const BIN = 'apps/cli/bin/chanmesh.js';
const HUB = 'directory --listen tcp://127.0.0.1:0 --name hub --reveal --share-logs --quiet'.split(' ');

const pairings = releases.flatMap((release) => {
  const released = { folder: release.folder, build: load(release) };
  const today = { folder: root, build: current };
  const hasBus = release.protocol >= 2;
  return [
    { name: `the current command at a hub of ${release.commit}`, asking: today, serving: released, hasBus },
    { name: `the command of ${release.commit} at the current hub`, asking: released, serving: today, hasBus },
  ];
});

async function lineOf(input: Readable, pattern: RegExp) {
  for await (const line of createInterface({ input })) if (pattern.test(line)) return line;
  throw new Error(`It ended without printing ${pattern}.`);
}

describe.each(pairings)('$name', ({ asking, serving, hasBus }) => {
  const { build } = serving;
  const children: [ChildProcess, exited: Promise<unknown>][] = [];
  let url: string;
  /** A program of the hub's build, linked to it. */
  let program: Router;

  function start(folder: string, ...args: string[]) {
    const child = spawn(process.execPath, [join(folder, BIN), ...args], { env: {} });
    children.push([child, once(child, 'exit')]);
    return child;
  }

  async function ask(command: string, ...args: string[]) {
    await program.settled();
    return (await runToSuccess(root, [join(asking.folder, BIN), command, url, ...args])).stdout;
  }

  beforeEach(async () => {
    url = (await lineOf(start(serving.folder, ...HUB).stdout, /^listen /)).slice('listen '.length);
    program = new build.router.Router({ name: 'program' });
    await build.node.dial(program, url);
  });

  afterEach(async () => {
    await program.close();
    for (const [child, exited] of children.splice(0).reverse()) {
      child.kill('SIGKILL');
      await exited;
    }
  });

  test('pub delivers', async () => {
    const receiver = program.attachReceiver('/scores');
    await ask('pub', '/scores', '{"set":1}');
    expect(await receiver.recv()).toEqual({ set: 1 });
  });

  test('sub prints what is sent', async () => {
    const sender = program.attachSender('/scores/tennis');
    const [printed] = await Promise.all([
      ask('sub', '/scores/*', '--until-end', '--json'),
      sender.send({ set: 1 }).then(() => sender.close()),
    ]);
    expect(JSON.parse(printed)).toEqual({ id: '/scores/tennis', value: { set: 1 } });
  });

  test('call prints the result', async () => {
    build.rpc.serve<number, number>(program, '/double', (n) => 2 * n);
    expect(await ask('call', '/double', '21')).toBe('42\n');
  });

  test('lookup prints the URL of a name', async () => {
    await new build.directory.Directory(program).register('printer', url);
    expect(await ask('lookup', 'printer')).toBe(`${url}\n`);
  });

  test('logs prints what the hub logs', async () => {
    const logs = start(asking.folder, 'logs', url);
    await lineOf(logs.stderr, /Following/);
    await program.close();
    expect(await lineOf(logs.stdout, /disconnect/)).toMatch(/ info \[hub\] disconnect /);
  });

  test('ls lists the ids of the hub', async () => {
    // Protocol 1 cannot tell a server from a receiver.
    const directory = hasBus ? 'server   /directory\n' : '(receiver /directory\\S*\n)+';
    expect(await ask('ls')).toMatch(new RegExp(`^sender   /chanmesh/links/\\S+\n${directory}$`));
  });

  // The command of protocol 1 has no `links`.
  if (hasBus || asking.folder === root) {
    test('links lists the links of the hub', async () => {
      const backlog = hasBus ? '\\d+' : '-';
      expect(await ask('links')).toMatch(
        new RegExp(`^hub +\\d +chanmesh-links +tcp +open .* ${backlog}$`, 'm'),
      );
    });
  }

  if (hasBus) {
    test('sub prints what is published, and by whom', async () => {
      const sub = start(asking.folder, 'sub', url, '/scores/*', '--from', '--count', '1');
      await lineOf(sub.stderr, /Subscribed/);
      program.publish('/scores/tennis', { set: 1 });
      expect(await text(sub.stdout)).toMatch(/^\/scores\/tennis (name|router)="\w+" \{"set":1\}\n$/);
    });

    test('watch and ls show what is held', async () => {
      build.state.hold(program, '/members/ann', { typing: true });
      expect(await ask('watch', '/members/*', '--once')).toBe('set    /members/ann {"typing":true}\n');
      expect(await ask('ls')).toContain('holder   /members/ann\n');
    });
  }
});
