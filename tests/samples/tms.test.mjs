// Other servers' TMS documents.

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';

import { sample } from '../interop/support/index.mjs';
import { assertDocuments } from '../interop/tms/documents.mjs';

test('each sample document comes through with only its links and levels changed', async (t) => {
  const names = readdirSync(sample('tms'), { recursive: true }).filter((name) => name.endsWith('.xml'));
  assert.ok(names.length >= 6);
  await assertDocuments(t, sample('tms'), names);
});
