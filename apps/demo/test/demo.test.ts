import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';
import { Account } from '../src/account.js';

const started: ChildProcess[] = [];
afterEach(() => started.splice(0).forEach((demo) => demo.kill('SIGKILL')));

function startDemo(...args: string[]) {
  const demo = spawn(process.execPath, [join(__dirname, '../dist/main.js'), ...args]);
  started.push(demo);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const)
    demo[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  // The children share its pipes, so these close only when every process has ended.
  const ended = once(demo, 'close').then(([code]) => ({ code, ...output }));
  const printed = async (pattern: RegExp) => {
    while (!pattern.test(output.stdout)) await once(demo.stdout, 'data');
    return pattern.exec(output.stdout)![0];
  };
  return { demo, ended, printed };
}

test('the demo runs in four processes, gives a true account and leaves nothing running', async () => {
  const { code, stdout, stderr } = await startDemo().ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(new Set(stdout.match(/pid \d+/g)).size).toBe(4);
  for (const line of [
    /tcp:\/\/127[^]*ws:\/\/127/,
    /ok +\/plant\/line\/2\/temperature = 98/,
    /ok .*never heard of: \/line\/1\/recipe$/m,
    /ok +log from plant\/shift/,
    /ok +fault from plant\/line\/2/,
    /ok +east did 10, west did 10, plant did 10/,
    /ok +(east|west) had carried 1\d{3} messages/,
    /ok +(east|west) died of SIGKILL/,
    /ok +3000 numbers arrived, 0 of them out of place/,
  ]) {
    expect(stdout).toMatch(line);
  }
});

test('killing the demo ends its children', async () => {
  const { demo, ended, printed } = startDemo('--ui');
  await printed(/http:\S+/);
  demo.kill('SIGKILL');
  expect((await ended).code).toBeNull();
});

test('an unknown argument gets the usage', async () => {
  expect(await startDemo('--iu').ended).toMatchObject({ code: 2, stderr: expect.stringContaining('--ui') });
});

test('an account counts and shows what is wrong', () => {
  const lines: string[] = [];
  const account = new Account((line) => lines.push(line));
  account.check('two', [1, 2], [1, 2]);
  account.check('one', [1], [1, 2]);
  expect(account.mistakes).toBe(1);
  expect(lines).toEqual(['  ok     two', expect.stringMatching(/WRONG +one\n +expected \[1,2\], got \[1\]/)]);
});

describeInBrowser('the demo with --ui', (open) => {
  test('the button cuts the busy link, the traffic moves, and it can move back', async () => {
    const { page } = await open(await startDemo('--ui').printed(/http:\S+/));
    await seen(page, '#links tr.busy', /east – office|office – west/);
    const eastIsBusy = (await page.locator('#links tr.busy', { hasText: 'east – office' }).count()) > 0;
    const [first, second] = eastIsBusy
      ? ['east – office', 'office – west']
      : ['office – west', 'east – office'];

    for (const [busy, spare] of [
      [first, second],
      [second, first],
    ]) {
      await page.click('text=Cut the busy link');
      await seen(page, '#links tr.interrupted', busy!);
      await seen(page, '#links tr.busy', spare!);
      await page.click('text=Restore it');
      await seen(page, '#links tr.open', busy!);
    }
    await seen(page, '#logs', 'the counter is at');
    expect(
      await page.locator('#logs .fault', { hasNotText: 'the oven is too hot' }).allTextContents(),
    ).toEqual([]);
  }, 60_000);
});
