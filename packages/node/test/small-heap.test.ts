import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { dial } from '@chanmesh/node';
import { call } from '@chanmesh/rpc';
import { thorough } from '../../../tools/test-support/thorough.js';
import { startProcess } from './support/processes.js';
import { afterTest, fixture, newRouter } from './support/scene.js';

async function startSmallHub() {
  const child = spawn(process.execPath, ['--max-old-space-size=256', '--expose-gc', fixture('slow-hub.js')], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const lines: string[] = [];
  afterTest(() => child.kill('SIGKILL'));
  await once(
    createInterface({ input: child.stdout }).on('line', (line) => lines.push(line)),
    'line',
  );
  return { url: lines.shift()!, endings: lines };
}

describe('a hub with a 256 MB heap and default limits outlives', () => {
  type Case = [kind: string, clients: number, outcome: string];
  const main: Case[] = [
    ['senders', 1, 'closed'],
    ['subscriptions', 1, 'closed'],
    ['held objects', 1, 'closed'],
    ['sent objects', 1, 'held back'],
    ['published objects', 1, 'held back'],
    ['for a frozen subscriber', 2, 'held back'],
  ];
  const further: Case[] = [
    ['senders on long ids', 3, 'closed'],
    ['receivers', 1, 'closed'],
    ['calls', 1, 'held back'],
    ['published on long ids', 1, 'held back'],
    ['published one by one', 2, 'held back'],
    ['left behind', 1, 'held back'],
    ['links', 1, 'held back'],
  ];

  test.each(thorough ? [...main, ...further] : main)(
    '%s, from %d clients',
    async (kind, clients, outcome) => {
      const { url, endings } = await startSmallHub();
      const bystander = newRouter();
      const link = await dial(bystander, url);
      const frozen = await startProcess('subscriber.js', [url]);
      frozen.child.kill('SIGSTOP');
      expect((await startProcess('heavy-clients.js', [url, kind, String(clients)])).first).toBe(outcome);
      expect(await call(bystander, '/heap', null)).toBeLessThan(256 * 2 ** 20);
      expect(link.state).toBe('open');
      if (outcome === 'closed')
        expect(endings).toContainEqual(expect.stringMatching(/^ERR_LIMIT .* short of memory/));
    },
    120_000,
  );

  test('more replies than it has memory for', async () => {
    const { url } = await startSmallHub();
    const [bystander, caller] = [newRouter(), newRouter()];
    await Promise.all([dial(bystander, url), dial(caller, url)]);
    await call(caller, '/large', null);
    const calls = Array.from({ length: 400 }, () => call(caller, '/large', null));
    const outcomes = await Promise.allSettled(calls);
    expect(outcomes.at(-1)).toMatchObject({ reason: { code: 'ERR_LINK_LOST' } });
    expect(await call(bystander, '/buffers', null)).toBeLessThan(128 * 2 ** 20);
    expect(await call(caller, '/large', null)).toHaveLength(1e6);
  });
});
