import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { FLAGS, program } from './browser.js';

export interface PlainTab {
  /** Opens another tab in front of it. */
  hide(): Promise<unknown>;
  close(): Promise<unknown>;
}

/**
 * A group of tests in Chromium as people run it. Playwright keeps every tab visible, and turns off the throttling of
 * timers and the back/forward cache, so no debugger is attached here: a test drives its page over a link.
 */
export function describeInPlainBrowser(
  title: string,
  body: (open: (url: string) => Promise<PlainTab>) => void,
) {
  program.describe(title, () => {
    let child: ChildProcess;
    let profile: string;
    let address: string;
    const tabs = new Set<string>();

    const ask = async (command: string) =>
      (await fetch(`http://${address}/json/${command}`, { method: 'PUT' })).text();
    const close = (id: string) => (tabs.delete(id), ask(`close/${id}`));
    const open = async (url: string): Promise<PlainTab> => {
      const { id } = JSON.parse(await ask(`new?${encodeURIComponent(url)}`));
      tabs.add(id);
      return { hide: () => open('about:blank'), close: () => close(id) };
    };

    beforeAll(async () => {
      profile = mkdtempSync(join(tmpdir(), 'chanmesh-'));
      const flags = [
        ...FLAGS,
        '--headless',
        '--disable-gpu',
        '--remote-debugging-port=0',
        `--user-data-dir=${profile}`,
      ];
      if (process.getuid?.() === 0) flags.push('--no-sandbox');
      child = spawn(program.path!, [...flags, 'about:blank'], { stdio: ['ignore', 'ignore', 'pipe'] });
      for await (const line of createInterface({ input: child.stderr! })) {
        address = /^DevTools listening on ws:\/\/([^/]+)/.exec(line)?.[1] ?? '';
        if (address) return void child.stderr!.resume();
      }
      throw new Error('Chromium did not start.');
    });
    afterEach(() => Promise.all([...tabs].map(close)));
    afterAll(async () => {
      if (child.kill()) await once(child, 'close');
      rmSync(profile, { recursive: true, force: true, maxRetries: 5 });
    });

    body(open);
  });
}
