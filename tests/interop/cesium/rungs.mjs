// The heights that CesiumJS finds under Node at each rung.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { provider, sampleHeights, scatter } from './node.mjs';

const unit = (level) => 77067.34 / 2 ** level;

/** A config's tiers: one that ends at level 13 for each key from `rung-0` to `rung-4`, and one for `shallow`. */
export function tiers() {
  const clients = [0, 1, 2, 3, 4].map(
    (rung) => `[tiers.r${rung}]\nrungs = [${rung}, ${rung}]\nmax_level = 13\n[[clients]]\ntier = "r${rung}"\nkeys = ["rung-${rung}"]`,
  );
  const shallow = '[tiers.shallow]\nmax_level = 6\n[[clients]]\ntier = "shallow"\nkeys = ["shallow"]';
  return `${[...clients, shallow].join('\n')}\n`;
}

/** Tests the route `/name` of a proxy that has those tiers against `source`, the URL of its upstream. */
export function testRungs(proxy, name, source, { box, levels }) {
  test(`CesiumJS samples ${name} within the bound at every rung, with and without normals`, async () => {
    const points = scatter(box, 120);
    const direct = await provider(source);
    const exact = await Promise.all(levels.map((level) => sampleHeights(direct, points, level)));
    for (const normals of [false, true]) {
      for (const [rung, units] of [0, 0.5, 1, 2, 4].entries()) {
        const terrain = await provider(`${proxy.url}/${name}?key=rung-${rung}`, { normals });
        let worst = 0;
        for (const [i, level] of levels.entries()) {
          const heights = await sampleHeights(terrain, points, level);
          worst = Math.max(worst, ...heights.map((height, at) => Math.abs(height - exact[i][at]) / unit(level)));
        }
        assert.ok(worst <= units && worst >= units / 4, `rung ${rung} is off by ${worst} units`);
        const root = await terrain.requestTileGeometry(1, 0, 0);
        assert.equal(root._encodedNormals?.length, normals ? 2 * root._uValues.length : undefined);
      }
    }
  });

  test(`max_level ends CesiumJS's search for the most detailed ${name} tile`, async () => {
    const points = scatter(box, 5);
    const heights = await sampleHeights(await provider(`${proxy.url}/k/shallow/${name}`), points);
    assert.deepEqual(heights, await sampleHeights(await provider(source), points, 6));
  });
}
