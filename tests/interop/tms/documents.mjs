// TMS documents through the proxy, in each encoding that people save them in.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { get, origin, serve } from '../support/index.mjs';

export const tiers = (maxLevel) => `
  default_tier = "all"
  [tiers.all]
  [tiers.capped]
  max_level = ${maxLevel}
  rungs = [4, 4]
  [[clients]]
  tier = "capped"
  keys = ["capped"]
`;
export const route = (path, upstream, more = '') => `[[routes]]\npath = "${path}"\nkind = "tms"\nupstream = "${upstream}"\n${more}\n`;

const LINK = /\b(href|tilemapservice|services)="([^"]*)"/g;
const declaring = (text, name) => text.replace(/encoding="utf-8"/i, `encoding="${name}"`);
const SAVED_AS = {
  plain: (text) => Buffer.from(text),
  mark: (text) => Buffer.from(`\ufeff${text}`),
  utf16le: (text) => Buffer.from(`\ufeff${declaring(text, 'UTF-16')}`, 'utf16le'),
  utf16be: (text) => SAVED_AS.utf16le(text).swap16(),
  latin1: (text) => Buffer.from(declaring(text, 'ISO-8859-1'), 'latin1'),
};

/** Each of these files of `folder` must come through with only its links and levels changed. */
export async function assertDocuments(t, folder, names) {
  // A document in ASCII would prove nothing about encodings.
  const written = (name) => `${readFileSync(join(folder, name), 'utf8')}<!-- Höhe -->`;
  const upstream = await origin((request, response) => {
    const [, form, ...name] = request.url.split('/');
    response.end(SAVED_AS[form](written(name.join('/'))));
  });
  const proxy = await serve(tiers(12) + route('/maps', upstream.url));
  t.after(() => Promise.all([proxy.stop(), upstream.stop()]));

  const unlinked = (text) => declaring(text, 'utf-8').replace(LINK, '$1=""');
  const capped = (text) => text.replace(/\s*<TileSet [^>]*order="(\d+)"[^>]*>/g, (set, order) => (order > 12 ? '' : set));
  for (const name of names) {
    for (const form of Object.keys(SAVED_AS)) {
      for (const [prefix, levels] of [['', String], ['/k/capped', capped]]) {
        const text = (await get(`${proxy.url}${prefix}/maps/${form}/${name}`)).text();
        assert.equal(unlinked(text), unlinked(levels(written(name))), `${name} as ${form}`);
        for (const [, , link] of text.matchAll(LINK)) assert.ok(link.startsWith(`${proxy.url}${prefix}/maps/`), link);
      }
    }
  }
}
