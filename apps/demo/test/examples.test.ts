import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';

const OUTPUTS: Record<string, string[]> = {
  chat: [
    'server: opened kitchen',
    'server: opened garden',
    'waiter hears in kitchen: #1 cook: soup is ready',
    'gardener hears in garden: #1 gardener: anyone here?',
    'server: closed kitchen',
    'server: closed garden',
  ],
  'event-bus': ['/orders/placed: anvil', '/orders/placed: rope', '/orders/cancelled: anvil', 'takings: 45'],
  failover: [
    'primary answered request 1',
    'primary has stopped',
    'fault from standby: missed 3 heartbeats; taking over',
    'standby answered request 2',
  ],
  greeting: ['Hello, world!', 'Hello, moon!'],
  'nested-sources': [
    'found gate',
    'found yard',
    'gate: 5 frames, 5120 bytes',
    'yard: 100 frames, 102400 bytes',
  ],
  'ping-pong': ['one router: 2 4 6', 'unix socket: 2 4 6', 'tcp: 2 4 6'],
  'worker-pool': ['worker a has left', '30 jobs done by 3 workers', 'sum of squares: 9455'],
};

const examples = readdirSync(join(__dirname, '../src/examples')).map((file) => basename(file, '.ts'));

test.each(examples)('%s prints what it should, and exits by itself', async (name) => {
  const file = join(__dirname, `../dist/examples/${name}.js`);
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [file], { timeout: 20_000 });
  expect(stderr).toBe('');
  expect(stdout.trimEnd().split('\n')).toEqual(OUTPUTS[name]);
});
