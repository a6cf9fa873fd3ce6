// The commands, the config and the page of docs/guide.md, as they are written there.

import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { browser, newPage } from './support/browser.mjs';
import { binary, exec, root, start, tempDir } from './support/index.mjs';

const guide = readFileSync(join(root, 'docs/guide.md'), 'utf8');
const blocks = (language) => [...guide.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(([, text]) => text);

test('the guide leads to a view that ends with the originals', async (t) => {
  const [own, bin] = [tempDir(), tempDir()];
  copyFileSync(generated('coarse.tif'), join(own, 'dem.tif'));
  mkdirSync(join(own, 'photos/0/0'), { recursive: true });
  copyFileSync(generated('pictures', '0/0.jpg'), join(own, 'photos/0/0/0.jpg'));
  // The test differs from the guide only in its port, and in what it need not install.
  writeFileSync(join(own, 'terrapace.toml'), `listen = "127.0.0.1:0"\n${blocks('toml')[0]}`);
  const installers = { cargo: () => symlinkSync(binary(), join(bin, 'terrapace')), npm: () => symlinkSync(join(root, 'node_modules'), join(own, 'node_modules')) };

  let server;
  const printed = [];
  for (const line of blocks('sh').join('').trim().split('\n')) {
    const [[program, ...args], cwd] = [line.split(' '), line.includes('proto-fixtures') ? root : own];
    if (installers[program]) {
      installers[program]();
    } else if (args[0] === 'serve') {
      await server?.stop();
      server = await start(args, { cwd });
      t.after(server.stop.bind(null, 'SIGTERM'));
    } else {
      const { status, stdout, stderr } = await exec('sh', ['-c', line.replace('http://127.0.0.1:8080', server.url)], { cwd, env: { PATH: `${bin}:${process.env.PATH}` } });
      assert.equal(status, 0, `${line}: ${stderr}`);
      printed.push(stdout);
    }
  }
  assert.match(printed[0], /terrain-detail: rung=0/);
  assert.match(printed[1], /terrain-detail: rung=3, max-error=[\d.]+, original=\d+/);

  writeFileSync(join(own, 'site/index.html'), blocks('html')[0]);
  const chromium = await browser();
  t.after(() => chromium.close());
  const { page, errors } = await newPage(chromium, { viewport: { width: 320, height: 280 } });
  const tiles = [];
  page.on('response', (reply) => reply.headers()['terrain-detail'] && tiles.push(reply.url()));
  await page.goto(server.url);
  await page.getByText('Originals').waitFor({ timeout: 240_000 });
  assert.ok(tiles.some((url) => url.includes('/photos/')) && tiles.some((url) => /\/terrain\/[6-9]\//.test(url)), tiles.join(' '));
  assert.deepEqual(errors.filter((error) => !error.includes('status of 404')), []);
});
