import { type Browser, chromium, type Page } from 'playwright-core';
import { findProgram } from './program.js';

export const FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

export const program = findProgram('chromium', 'CHANMESH_CHROMIUM', ['chromium-browser']);

export interface Tab {
  readonly page: Page;
  /** Uncaught errors and violations of the Content-Security-Policy. Any left after a test fail it. */
  readonly problems: string[];
}

/** A group of tests that open pages. Without Chromium it is skipped, or fails if CI is set. */
export function describeInBrowser(title: string, body: (open: (url: string) => Promise<Tab>) => void) {
  program.describe(title, () => {
    let browser: Browser | undefined;
    const tabs: Tab[] = [];

    beforeAll(async () => {
      browser = await chromium.launch({ executablePath: program.path, args: FLAGS });
    });
    afterAll(() => browser?.close());
    afterEach(async () => {
      const done = tabs.splice(0);
      for (const { page } of done) await page.context().close();
      expect(done.flatMap(({ problems }) => problems)).toEqual([]);
    });

    body(async (url) => {
      const page = await browser!.newPage();
      const problems: string[] = [];
      tabs.push({ page, problems });
      page.setDefaultTimeout(20_000);
      page.on('pageerror', (error) => problems.push(error.message));
      await page.exposeFunction('noteViolation', (text: string) => problems.push(text));
      await page.addInitScript(
        "addEventListener('securitypolicyviolation', (e) => noteViolation(`${e.effectiveDirective} ${e.blockedURI}`))",
      );
      await page.goto(url);
      return { page, problems };
    });
  });
}

/** Waits until something that `selector` finds has this text. */
export function seen(page: Page, selector: string, hasText: string | RegExp) {
  return page.locator(selector, { hasText }).first().waitFor();
}
