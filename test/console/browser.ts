import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { eventuallyPasses } from '../support/eventually.js';
import { launchBrowser } from './chromium.js';

const PHONE = { width: 375, height: 700 };

/** Starts one Chromium for a test file. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());

  /**
   * Opens a page. The test fails if the page throws, breaks its own security policy, or sends a request to another
   * origin.
   */
  async function visit(
    base: string,
    route = '',
    httpCredentials?: { username: string; password: string },
  ): Promise<Page> {
    const viewport = { width: 1280, height: 760 };
    // Chromium has no flag that trusts a test's own authority.
    const page = await browser.newPage({ viewport, httpCredentials, ignoreHTTPSErrors: base.startsWith('https') });
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('dialog', (dialog) => faults.push(dialog.message()));
    page.on(
      'console',
      (message) => /Content Security Policy|style property/.test(message.text()) && faults.push(message.text()),
    );
    page.on('request', (request) => request.url().startsWith(base) || faults.push(request.url()));
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail') await snap(page, 'failed');
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(`${base}/${route}`);
    return page;
  }
  return { visit, browser: () => browser };
}

export const shows = (page: Page, selector: string, text: RegExp | string) =>
  eventuallyPasses(async () => expect((await page.locator(selector).allInnerTexts()).join('\n')).toMatch(text));

export const press = (page: Page, name: string | RegExp) => page.getByRole('button', { name, exact: true }).click();

/** Opens a dialog, waits for what it must show, and confirms. */
export async function confirm(page: Page, button: string | RegExp, prospect: RegExp | string): Promise<void> {
  await press(page, button);
  await shows(page, 'dialog', prospect);
  await page.locator('dialog .primary').click();
}

/** With SCREENSHOTS set to a folder, the views are saved there. */
export async function snap(page: Page, name: string): Promise<void> {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
}

/** Checks that neither the page nor a card overflows sideways at a phone's width. */
export async function fitsPhone(page: Page, name: string): Promise<void> {
  const before = page.viewportSize();
  await page.setViewportSize(PHONE);
  const sticksOut = () =>
    page
      .locator('html, .card, dialog')
      .evaluateAll((all) =>
        all.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.textContent.slice(0, 40)),
      );
  await eventuallyPasses(async () => expect(await sticksOut()).toEqual([]));
  await snap(page, `phone-${name}`);
  await page.setViewportSize(before);
}
