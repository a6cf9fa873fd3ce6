// The formats that the viewer reads.

import { mesh } from './mesh.js';
import { tv4f } from './tv4f.js';

/** @type {Record<string, import('./types.js').Format>} */
export const FORMATS = { tv4f, mesh };
