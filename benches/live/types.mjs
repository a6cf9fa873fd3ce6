// The types that the parts of the benchmark share.

/**
 * @typedef {object} Case What one run measures. Each field is an option of run.mjs.
 * @property {string} link
 * @property {string} client
 * @property {string} scene
 * @property {string} layers
 * @property {string} server
 * @property {string} cache
 */

/**
 * @typedef {object} Plan What the page is to do.
 * @property {string} client
 * @property {string} scene
 * @property {boolean} imagery
 * @property {object} heights The TileJSON of the height rasters.
 * @property {number} fps
 * @property {number} timeout Seconds for each wait.
 * @property {string} [url] The server across the link. Without it the page makes a reference.
 * @property {Point[][]} [views] The reference's points for each camera of the scene.
 * @property {number} [screenSpaceError]
 * @property {boolean} [module]
 * @property {boolean} [refines] Whether to wait until all that is drawn is at rung 0.
 * @property {number} [shot] The second at which to stop and draw.
 */

/**
 * @typedef {object} Point The ground under one pixel of the whole-tile view.
 * @property {number} lon
 * @property {number} lat
 * @property {number} pixel Metres to a pixel at its distance.
 * @property {number} height
 * @property {number[]} levels Those of the terrain and the picture that are drawn there.
 */

/**
 * @typedef {object} Client A map library with one open map.
 * @property {(url: string) => Promise<void>} connect Adds the layers of the server at `url`.
 * @property {(camera: number[]) => void} look
 * @property {() => void} frame
 * @property {() => boolean} loaded
 * @property {() => string[]} drawn The paths of the tiles on screen.
 * @property {(x: number, y: number) => { lon: number, lat: number, pixel: number } | undefined} pick
 * @property {(lon: number, lat: number) => { height: number | undefined, levels: number[] }} ground
 * @property {() => string} [picture] Really draws a frame, and gives it as a data URL.
 * @property {() => void} close
 */

/**
 * @typedef {object} Exchange One request of the page to the server. Times are in seconds from the first.
 * @property {string} path
 * @property {string} query
 * @property {string} accept
 * @property {number} start
 * @property {number} [head] When the reply's head came.
 * @property {number} [end]
 * @property {number} [status] As on the wire; absent if the browser's cache answered.
 * @property {number} [rung]
 * @property {string} [detail] The Terrain-Detail header.
 * @property {string} [cache] The Cache-Status header.
 * @property {string} [lifetime] The Cache-Control header.
 * @property {string} [protocol]
 * @property {number} [bytes] Of head and body, as sent.
 * @property {string} [failed]
 * @property {boolean} [drawn] Whether the tile is on screen at the end.
 */

/**
 * @typedef {object} Figures What the page measured. Times are in seconds, and errors in pixels.
 * @property {number} complete
 * @property {number | null} error When the first view was complete.
 * @property {number} bytes On the link until then.
 * @property {number} fps Frames a second that the page reached.
 * @property {[number, number | null, number][]} timeline Time, error, and the share of the view at full detail.
 * @property {{ seconds: number | null, left: number, error: number | null, bytes: number }} [refined] No time if `left` tiles stayed thinned.
 * @property {{ seconds: number, left: number, bytes: number }} [second] `left` tiles of the first view were thinned when it opened.
 * @property {{ complete: number, detail: number, error: number | null, bytes: number }} [flight]
 */

/**
 * @typedef {object} Facts What a result says besides.
 * @property {string} label
 * @property {string} data `samples` or `generated`.
 * @property {string} date
 * @property {{ all: number, drawn: number }} originals The seconds that the link needs for the scene's whole tiles, and for those drawn in its first view.
 * @property {Record<string, Record<string, number>>} replies Counts by route, and by rung or status.
 */

/** @typedef {Case & Facts & Figures} Result One line of the results file. */

export {};
