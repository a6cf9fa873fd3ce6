// The shapes that the viewer's modules share. Only the type checker reads this file.

/**
 * What the server says about itself, in `viewer.json`. Paths are relative to the page.
 * @typedef {object} Manifest
 * @property {string} title
 * @property {boolean} synthetic
 * @property {Route[]} routes
 * @property {string | null} pictures A template of `{x}` and `{y}`, for four by four pictures that cover the ground.
 * @property {{ label: string, whole: string, ladder: string }[]} links
 *   Pairs of equally slow links, by their keys. With none, the page has one pane.
 * @property {{ client: string, path: string }[]} addresses
 */

/**
 * A terrain route of the proxy.
 * @typedef {object} Route
 * @property {string} kind
 * @property {string} path It ends in a slash.
 * @property {string | null} [encoding] Of heights as colours, if the config names it.
 */

/** @typedef {number[]} Box West, south, east and north, in the units of a tileset's plane. */

/**
 * What a route's documents say of its tiles. It has either `levels` or `listed`.
 * @typedef {object} Tileset
 * @property {'mesh' | 'tv4f' | 'lerc' | 'mapbox' | 'terrarium' | 'colours'} decoder
 * @property {'degrees' | 'mercator' | 'metres'} plane
 * @property {Box} bounds Of the data. Across the antimeridian, its east lies beyond the world's.
 * @property {Level[]} levels Each has tiles half as wide as the one before.
 * @property {Slot[]} [listed] Tiles of one size.
 * @property {number} [resolution] Metres between the points of a listed tile.
 */

/**
 * @typedef {object} Level
 * @property {number} number
 * @property {string} template A URL with `{x}` and `{y}`.
 * @property {number[]} origin The outer corner of tile 0, 0.
 * @property {number[]} step From one column and one row to the next. Rows that run south have a negative one.
 * @property {number[][]} [ranges] The first and last column and row of each block of tiles that exist.
 */

/**
 * A place for a tile.
 * @typedef {object} Slot
 * @property {string} url
 * @property {Box} box
 * @property {number} depth An index into the tileset's levels.
 * @property {boolean} [absent] The tileset says that it has no tile here.
 * @property {number[]} [cell] The column and row of a picture, from the north-west. Terrain has none.
 * @property {number} [enough] The rung of a distant TV4F tile beyond which nothing more would show.
 */

/**
 * A tile's ground.
 * @typedef {object} Surface
 * @property {Float32Array} points East and north, from 0 to 1, and metres of height, for each.
 * @property {Uint32Array} triangles Counter-clockwise.
 * @property {number[]} rim The pairs of points along which the ground ends.
 */

/**
 * One tile as a client holds it.
 * @template [T=Surface]
 * @typedef {object} Held
 * @property {(bytes: Uint8Array<ArrayBuffer>) => Promise<T>} add Takes a reply's body.
 */

/**
 * The ground that is shown.
 * @typedef {object} Scene
 * @property {Tileset} tileset
 * @property {Slot[]} roots The tiles of the first view.
 * @property {Slot[]} pictures
 * @property {boolean} fixed Whether the roots are all that is ever loaded.
 * @property {Box} box Nothing outside it is drawn.
 * @property {number[]} size Metres from west to east, from south to north and from low to high.
 * @property {number} low The lowest height.
 * @property {number} lowland A fifth of the land is lower. Unlike `low`, it ignores the fall to sea level at a file's edge.
 */

/**
 * What the camera sees. Its own space has the point that it looks at as the origin, and spans
 * about -1 to 1 across a pane, however near it is to the ground.
 * @typedef {object} View
 * @property {number[]} focus That point, in the tileset's plane and in metres of height.
 * @property {number[]} scale From those units to the camera's.
 * @property {number[]} eye
 * @property {number[]} matrix From the camera's space to clip space, by columns.
 * @property {number} pixels How many of them one unit covers at a distance of one.
 */

/**
 * A tile, or a part of one, as the GPU takes it.
 * @typedef {object} Solid
 * @property {Box} box The vertices run from 0 to 1 across it.
 * @property {Float32Array} vertices
 * @property {Uint32Array} indices
 * @property {number} ground How many of the first indices are ground. The rest are walls.
 */

/**
 * A slot on screen, and the state of the tile that fills it.
 * @typedef {Slot & { loading?: boolean, rung?: number, error?: number, psnr?: number }} Shown
 *   `rung` is set once the tile has arrived. `error`, in metres, and `psnr` are as the proxy stated them.
 */

/**
 * How far a client has come with the present view.
 * @typedef {object} Progress
 * @property {Shown[]} shown
 * @property {number} wanted How many tiles the view takes, pictures included.
 * @property {number} arrived
 * @property {number} seconds
 * @property {number} bytes Of bodies, as they were sent.
 * @property {{ seconds: number, bytes: number }} [complete] When every tile had arrived, at any rung.
 * @property {boolean} finished
 * @property {string} [fault]
 */

/**
 * @typedef {object} Client
 * @property {string} [key]
 * @property {string} [rung] Asks for this rung and stays there. Otherwise the proxy chooses.
 * @property {number} [roundTrip] Milliseconds that are added to each request.
 */

/**
 * From a pane to its worker. A new `run` ends the one before, and starts `load` if there is one.
 * @typedef {{ run: number, load?: { scene: Scene, client: Client }, view?: View }} Order
 */

/**
 * From a worker to its pane: what has changed, by the URLs of slots.
 * @typedef {{ run: number, progress: Progress, solids: Map<string, Solid>, pictures: Map<string, ImageBitmap> }} News
 */

export {};
