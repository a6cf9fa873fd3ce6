// A real survey laid over a remote archive.

import { test } from 'node:test';

import { checkLayered } from '../interop/sources/layered.mjs';
import { sample } from '../interop/support/index.mjs';

test('CesiumJS draws mackay.tif over remote Terrarium with no crack or cliff', (t) => checkLayered(t, sample('dem/windninja/mackay.tif')));
