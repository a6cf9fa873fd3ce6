// Chromium from PATH, with WebGL in software.

import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, dirname, join } from 'node:path';

import { chromium } from 'playwright-core';

/** Starts Chromium. The caller closes it. */
export function browser() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => existsSync(path));
  if (!executablePath) throw new Error('Chromium is not on PATH: install it');
  return chromium.launch({ executablePath, args: ['--use-angle=swiftshader', '--enable-unsafe-swiftshader'] });
}

/**
 * Opens a blank page in a context of its own. `errors` gathers its console errors, its uncaught
 * exceptions, and any request for something beyond loopback, which is also stopped.
 * @param {import('playwright-core').Browser} browser
 * @param {import('playwright-core').BrowserContextOptions} [options]
 */
export async function newPage(browser, options = {}) {
  const page = await browser.newPage({ viewport: { width: 800, height: 600 }, ...options });
  /** @type {string[]} */
  const errors = [];
  page.on('pageerror', (error) => errors.push(String(error)));
  page.on('console', (message) => {
    if (message.type() === 'error') errors.push(`${message.text()} (${message.location().url})`);
  });
  await page.route(/^https?:\/\/(?!127\.0\.0\.1[:/]|localhost[:/])/, (route) => {
    errors.push(`the page asked for ${route.request().url()}`);
    return route.abort();
  });
  return { page, errors };
}

/**
 * The folder of an installed package, from which a mock origin can serve its browser build.
 * @param {string} name
 */
export function packageDir(name) {
  return dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));
}

/**
 * A list that fills with the replies that a page gets from anywhere but its own site.
 * @param {import('playwright-core').Page} page
 * @param {string} site
 */
export function repliesBeyond(page, site) {
  /** @type {{ url: string, status: number, headers: Record<string, string> }[]} */
  const replies = [];
  page.on('response', (reply) => {
    if (reply.url().startsWith('http') && !reply.url().startsWith(`${site}/`)) {
      replies.push({ url: reply.url(), status: reply.status(), headers: reply.headers() });
    }
  });
  return replies;
}
