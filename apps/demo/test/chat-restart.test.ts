// One tab's coming and going is no reason to warn the others.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { inScene } from '../../../tools/test-support/isolation/scene.js';
import { describeInBrowser, seen } from '../../../tools/test-support/browser.js';

const SERVER = join(__dirname, '../dist/chat/main.js');

async function enter(page: Page, field: string, text: string) {
  await page.fill(field, text);
  await page.press(field, 'Enter');
}

describeInBrowser('the chat', (open) => {
  async function signIn(url: URL, name: string) {
    const { page } = await open(url.href);
    await enter(page, '#name', name);
    await seen(page, '#here', '(you)');
    return page;
  }

  test(
    'warns nobody when a tab that wrote during a restart is reloaded',
    inScene(async (scene) => {
      const folder = mkdtempSync(join(tmpdir(), 'chanmesh-chat-'));
      scene.atEnd(() => rmSync(folder, { recursive: true }));
      const start = (port: string) =>
        scene.start(SERVER, '--port', port, '--data', join(folder, 'chat.json'));
      const server = await start('0');
      const url = new URL(/http\S+/.exec(server.first)![0]);
      const [ann, bob] = await Promise.all([signIn(url, 'ann'), signIn(url, 'bob')]);

      expect(await server.stop('SIGTERM')).toBe(0);
      await seen(bob, '#status', 'Reconnecting');
      await enter(bob, '#text', 'anyone?');
      // The writer has been at rest for a while by the time its message can leave.
      await scene.pause(2000);
      await start(url.port);
      await seen(ann, '#log', 'anyone?');

      await bob.reload();
      await seen(bob, '#here', '(you)');
      await enter(bob, '#text', 'back again');
      await seen(ann, '#log', 'back again');
      expect(await ann.locator('.notice').allTextContents()).toEqual([]);
    }),
    60_000,
  );
});
