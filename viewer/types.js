// The shapes that the viewer's modules share. Only the type checker reads this file.

/**
 * What the server says about itself, in `viewer.json`. Paths are relative to the page.
 * @typedef {object} Manifest
 * @property {string} title
 * @property {boolean} synthetic
 * @property {{ label: string, whole: string, ladder: string }[]} links
 *   Pairs of equally slow links, as path prefixes. With none, the page has one pane.
 * @property {{ client: string, path: string }[]} addresses
 */

/**
 * A tile's place in the scene.
 * @typedef {object} Slot
 * @property {string} path
 * @property {number} column From the west.
 * @property {number} row From the south.
 */

/**
 * The block of tiles that is shown.
 * @typedef {object} Plan
 * @property {Slot[]} slots
 * @property {number} columns
 * @property {number} rows
 * @property {[number, number]} tileSize Metres from west to east and from south to north.
 * @property {string} note Which tiles these are, for the reader.
 */

/**
 * A tile's ground.
 * @typedef {object} Surface
 * @property {Float32Array} points East and north, from 0 to 1, and metres of height, for each.
 * @property {Uint32Array} triangles
 * @property {number[]} rim The pairs of points along which the ground ends.
 */

/**
 * One tile as a client holds it.
 * @typedef {object} Held
 * @property {(bytes: Uint8Array<ArrayBuffer>) => Promise<Surface>} add Takes a reply's body.
 */

/**
 * @typedef {object} Format
 * @property {string} label
 * @property {string} document The path of the tileset's description.
 * @property {(document: any) => Plan} plan
 * @property {() => Held} hold
 * @property {(rung: number, etag: string) => Record<string, string>} refinement
 *   The query that asks for something finer than what is held.
 */

/**
 * The ground that is shown. In its own units it spans -1 to 1 along its longer side, and stands
 * on z = 0.
 * @typedef {object} Scene
 * @property {string} format
 * @property {Plan} plan
 * @property {number[]} size Metres from west to east, from south to north and from low to high.
 * @property {number} exaggeration
 * @property {number[]} origin In metres from the plan's south-west corner at sea level.
 * @property {number[]} scale Units to the metre.
 * @property {number[]} belts The z of the lowest ground, of the tree line and of the snow line.
 */

/**
 * A tile as the GPU takes it.
 * @typedef {object} Solid
 * @property {Float32Array} vertices
 * @property {Uint32Array} indices
 * @property {number} ground How many of the first indices are ground. The rest are walls.
 */

/**
 * @typedef {object} TileState
 * @property {boolean} loading
 * @property {number} [rung] Set once the tile has arrived.
 * @property {number} [error] In metres, where the proxy stated it.
 * @property {string} [fault]
 */

/**
 * How far a client has come.
 * @typedef {object} Progress
 * @property {TileState[]} tiles In the order of the plan's slots.
 * @property {number} seconds
 * @property {number} bytes Of bodies, as they were sent.
 * @property {{ seconds: number, bytes: number }} [complete] When every tile had arrived, at any rung.
 * @property {boolean} finished
 */

/**
 * From a pane to its worker. Each order ends the one before; without a scene, that is all it does.
 * @typedef {{ run: number, scene?: Scene, prefix?: string, rung?: string }} Order
 */

/**
 * From a worker to its pane.
 * @typedef {{ run: number, progress: Progress, tile?: { index: number, solid: Solid } }} News
 */

export {};
