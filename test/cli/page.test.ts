// The page in a real browser.

import Keyv from 'keyv';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { KeyvMemwire } from '../../src/client/adapters/keyv.js';
import { startPage } from '../support/command.js';
import { bundled, client, describeOnBothServers, keyRange } from '../support/fixtures.js';
import { CHROMIUM, describeWith } from '../support/programs.js';
import { rawConnection } from '../support/wire.js';

const MARKUP = '<img/src=x/onerror=alert(1)>"\'&amp;#?';
const PATIENCE = { timeout: 30_000 };

describeWith('chromium', 'the page', () => {
  let browser;
  beforeAll(async () => void (browser = await chromium.launch({ executablePath: CHROMIUM })));
  afterAll(() => browser.close());

  /** `problems` has every script error, broken policy, dialog and request to another site. */
  async function open(address, view, ...flags) {
    const running = await startPage('ui', '--servers', address, ...flags);
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    const problems = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => /Policy|Trusted/.test(message.text()) && problems.push(message.text()));
    page.on('dialog', (dialog) => problems.push(`a dialog: ${dialog.message()}`));
    page.on('request', (request) => request.url().startsWith(running.url) || problems.push(request.url()));
    await page.goto(`${running.url}#${view}`);
    const shows = (text, selector = 'body') =>
      expect.poll(() => page.locator(selector).innerText(), PATIENCE).toMatch(text);
    const press = (name) => page.getByRole('button', { name, exact: true }).first().click();
    return { page, running, problems, shows, press };
  }

  describeOnBothServers('with hostile keys and values', (startServer) => {
    it('shows them as text, and deletes one by keyboard', async () => {
      const server = await startServer();
      const cache = client(server.address, { compress: true });
      await cache.set(
        `a:${MARKUP}`,
        { html: `</pre><script>alert(2)</script>${MARKUP}`.repeat(40) },
        { ttl: 500 },
      );
      await (await rawConnection(server)).ask('set b\x1b\xe2\x80\xae 0 0 1\r\nx\r\n');
      const { page, problems, shows } = await open(server.address, 'keys');
      await shows('b\\x1b\\u202e');
      await shows(/8m [1-9]\d?s/);
      const before = await page.locator('tbody tr').first().innerText();
      await expect.poll(() => page.locator('tbody tr').first().innerText(), PATIENCE).not.toBe(before);

      await page.keyboard.press('/');
      await page.keyboard.type('IMG');
      await shows(/^1 key\b/, 'footer');
      for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
      await shows(/JSON.*compressed to.*514.*<script>alert\(2\)/s, 'aside');
      for (const key of ['Tab', 'Tab', 'Enter', 'Enter']) await page.keyboard.press(key);
      await shows('No key matches');
      expect(await page.locator('input:focus').count()).toBe(1);
      expect(await cache.get(`a:${MARKUP}`)).toBeUndefined();
      expect([problems, await page.locator('main img, main script').count()]).toEqual([[], 0]);
    });

    it('follows the traffic while someone looks', async () => {
      const server = await startServer();
      const cache = client(server.address);
      const watchers = () =>
        expect.poll(async () => (await cache.stats()).get(server.address).log_watchers, PATIENCE);
      // memcached notices that a watcher has left only when it next writes to it.
      const noWatchers = () =>
        expect
          .poll(
            async () => (await cache.get('z'), await cache.stats()).get(server.address).log_watchers,
            PATIENCE,
          )
          .toBe(0);
      const { page, problems, shows, press } = await open(server.address, 'traffic');
      await shows('Watching');
      await cache.set('hot', 'value');
      for (let i = 0; i < 3; i++) await cache.get('hot');
      await cache.get(MARKUP);
      await shows(/keys\s+hot\s+3/, '[aria-label="Hottest keys"]');
      await shows(MARKUP, '[aria-label="Most often missed"]');
      expect(await page.locator('tbody .badge').allInnerTexts()).toEqual([
        'miss',
        'hit',
        'hit',
        'hit',
        'stored',
      ]);
      await press('Pause');
      await noWatchers();
      await page.getByRole('searchbox').fill('onerror');
      await expect.poll(() => page.locator('tbody tr').count(), PATIENCE).toBe(1);
      await press('Resume');
      await watchers().toBe(1);
      await page.getByRole('link', { name: 'Overview' }).click();
      await shows(/since the start.*Up \d/s);
      await noWatchers();
      expect([problems, await page.locator('canvas').count()]).toEqual([[], 4]);
      await page.keyboard.press('3');
      await shows(/hot\s+3/, '[aria-label="Hottest keys"]');
    });
  });

  it('names placeholders, tags and Keyv entries, and offers no delete under --read-only', async () => {
    const server = await bundled();
    const cache = client(server.address);
    await cache.set('tagged', [1], { tags: ['current', 'gone'] });
    await cache.invalidateTags(['gone']);
    await new Keyv({ store: new KeyvMemwire(cache, { readableKeys: true }), namespace: 'users' }).set(
      'ada',
      7,
    );
    let finishLoad;
    const loading = cache.getOrSet('leased', () => new Promise((resolve) => (finishLoad = resolve)), {
      lease: true,
    });
    const { page, shows, press } = await open(server.address, 'keys', '--read-only');
    for (const [key, text] of [
      ['leased', 'Lease placeholder'],
      ['tagged', /Tag is current.*Tag was invalidated.*a miss/s],
      [server.keys().find((key) => key.startsWith('memwire:tag:')), "A tag's current version"],
      ['keyv:users:ada', /Keyv entry.*"value": 7/s],
    ]) {
      await press(key);
      await shows(text, 'aside');
    }
    expect(await page.getByRole('button', { name: 'Delete' }).count()).toBe(0);
    finishLoad(1);
    await loading;
  });

  it('groups 100,000 keys, and says that the list is cut short', async () => {
    const server = await bundled();
    await client(server.address).setMany(
      [...keyRange(99_990, 'user'), ...keyRange(10, 'post')].map((key) => [key, 1]),
    );
    const { page, shows } = await open(server.address, 'keys');
    await shows('first 300 of 100,000 keys');
    await shows(/user:\s+99,990\s+post:\s+10/, '.groups');
    await page.getByRole('button', { name: /^post:\s+10$/ }).click();
    await shows(/^10 keys/, 'footer');
  });

  it('says what to do when the cache is empty, a server is down, or memwire has stopped', async () => {
    const server = await bundled();
    const { running, shows } = await open(server.address, 'keys');
    await shows('The cache is empty');
    await server.stop();
    await shows(/1 of 1 down.*Check the address/s);
    await server.start();
    await client(server.address).set('back', 1);
    await shows('back', 'main');
    running.child.kill();
    await shows(/Disconnected.*Start it again/s);
  });
});
