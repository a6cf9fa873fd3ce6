// Benchmarks the proxy beside nginx and Varnish: `node benches/proxy/run.mjs [PART...]`.
// docs/performance.md gives the method. It needs Linux, two cores, and root for the shaped links.

import { instructions } from './instructions.mjs';
import { busy, hits, misses, saturated, tls } from './throughput.mjs';
import { crowd, churn } from './memory.mjs';
import { auto, curve, scene } from './scenes.mjs';

/** @type {Record<string, () => Promise<void>>} */
const PARTS = { instructions, hits, busy, tls, misses, saturated, scene, auto, curve, crowd, churn };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = names.find((name) => !PARTS[name]);
if (unknown) throw new Error(`${unknown} is not a part; the parts are ${Object.keys(PARTS).join(', ')}`);
for (const name of names) {
  console.log(`\n## ${name}\n`);
  await PARTS[name]();
}
