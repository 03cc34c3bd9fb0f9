// The current chat server, on a data file that the one of 2eb74ba wrote. Each user signed in with the key `key-of-NAME`.
import { dial } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { watch } from '@chanmesh/state';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { root, scratchFolder } from './support/checkout.js';

const SAMPLE = join(__dirname, 'fixtures/chat/2eb74ba.json');
const sample: { users: { name: string }[]; bans: unknown[] } = JSON.parse(readFileSync(SAMPLE, 'utf8'));

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

/** Gives a function that signs in. */
async function startChat(file: string) {
  const args = [join(root, 'apps/demo/dist/chat/main.js'), '--port', '0', '--data', file];
  const server = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  cleanups.push(() => server.kill('SIGKILL') && exited);
  const [line] = await once(createInterface({ input: server.stdout }), 'line');
  const { host } = new URL(/http\S+/.exec(line)![0]);
  return async (name: string, key = `key-of-${name}`) => {
    const router = new Router();
    cleanups.push(() => router.close());
    await dial(router, `ws://${host}/mesh`, { token: `${name}:${key}` });
    return router;
  };
}

function copyOfSample() {
  const file = join(scratchFolder(), 'chat.json');
  copyFileSync(SAMPLE, file);
  return file;
}

async function expectAllOfSample(file: string) {
  const signIn = await startChat(file);
  for (const { name } of sample.users) await expect(signIn(name, 'wrong')).rejects.toThrow('name is taken');
  await expect(signIn('eve')).rejects.toThrow('banned from this server');
  for (const name of ['cy', 'bob', 'ann']) {
    const rules = watch(await signIn(name), '/rules');
    await rules.ready;
    expect(rules.entries()).toMatchObject([{ value: { moderator: 'ann', bans: sample.bans } }]);
  }
}

describe('the chat data of 2eb74ba', () => {
  test('opens with its users, their keys, its moderator and its bans', () =>
    expectAllOfSample(copyOfSample()));

  test('is still whole when the current server has saved a new user in it', async () => {
    const file = copyOfSample();
    const signIn = await startChat(file);
    await signIn('dan');
    expect(readFileSync(file, 'utf8')).toContain('dan');
    await expectAllOfSample(file);
  });
});
