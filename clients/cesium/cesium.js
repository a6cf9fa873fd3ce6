// Swaps the thinned tiles that CesiumJS draws for the finest that terrapace allows. MIT OR Apache-2.0.

/** @typedef {any} Private An object of CesiumJS, whose private fields have no types. */
/**
 * What is known of a tile from its `Terrain-Detail`. `final` says that nothing finer will come.
 * @typedef {{ rung?: number, 'max-error'?: number, psnr?: number, original?: number, final?: boolean, declined?: boolean }} Detail
 */

const REQUESTS_PER_HOST = 100;
const DESCENDANT_LIMIT = 1000;
const FEWEST_IN_FLIGHT = 8;

/** @type {WeakMap<object, Private>} The request that brought a `TerrainData` or an `Imagery`. */
const requests = new WeakMap();
/** @type {WeakMap<object, Detail>} By request. */
const details = new WeakMap();
/** @type {WeakMap<object, object | undefined>} Each `TerrainData` that was swapped in, and what it was upsampled from. */
const swapped = new WeakMap();
/** @type {WeakSet<object>} */
const watched = new WeakSet();
/** @type {Set<string>} The proxies' hosts, with their ports. */
const proxies = new Set();

/**
 * Replaces a method, once, by one that is handed the original.
 * @param {Private} owner
 * @param {string} name
 * @param {(this: Private, original: Function, ...rest: Private[]) => unknown} wrapper
 */
function wrap(owner, name, wrapper) {
  if (watched.has(owner)) return;
  watched.add(owner);
  const original = owner[name];
  owner[name] = function (/** @type {unknown[]} */ ...rest) {
    return wrapper.call(this, original.bind(this), ...rest);
  };
}

/**
 * Notes each tile's `Terrain-Detail`, which CesiumJS drops, and marks the URLs of refinements.
 * @param {Private} Cesium
 */
function watchReplies({ ImageryLayer, RequestScheduler, Resource }) {
  const sending = new Map();
  wrap(RequestScheduler, 'request', (schedule, request) => {
    const { url, requestFunction } = request;
    request.requestFunction = () => {
      sending.set(url, request);
      const reply = requestFunction();
      const forget = () => sending.get(url) === request && sending.delete(url);
      reply.then(forget, forget);
      return reply;
    };
    return schedule(request);
  });
  wrap(Resource._Implementations, 'loadWithXhr', (load, url, ...rest) => {
    const request = sending.get(url);
    sending.delete(url);
    const final = request?.refines;
    const xhr = load(final ? `${url}${url.includes('?') ? '&' : '?'}terrapace=refine` : url, ...rest);
    // This comes before `load`, whose handler hands the tile on.
    xhr?.addEventListener?.('readystatechange', () => {
      if (!request || xhr.readyState !== 2 || xhr.status >= 300) return;
      const header = /^terrain-detail:(.*)/im.exec(xhr.getAllResponseHeaders())?.[1] ?? '';
      const pairs = [...header.matchAll(/([\w-]+)=([\d.]+)/g)].map(([, name, value]) => [name, Number(value)]);
      const detail = Object.fromEntries(pairs);
      details.set(request, { ...detail, final: final || !detail.rung, declined: final && xhr.status === 204 });
      if (header) proxies.add(request.serverKey);
    });
    return xhr;
  });
  wrap(ImageryLayer.prototype, '_requestImagery', (ask, imagery) => {
    ask(imagery);
    requests.set(imagery, imagery.request);
  });
}

/** @param {Private} provider */
function watchTerrain(provider) {
  wrap(provider, 'requestTileGeometry', (ask, x, y, level, request) =>
    ask(x, y, level, request)?.then((/** @type {Private} */ data) => {
      if (data) requests.set(data, request);
      return data;
    }),
  );
}

/** @type {typeof import('./types.js').refine} */
export function refine(publicScene, { Cesium: library, onProgress }) {
  const [scene, Cesium] = /** @type {Private[]} */ ([publicScene, library]);
  const { GlobeSurfaceTile, ImageryState, RequestScheduler } = Cesium;
  const { globe, frameState } = scene;
  const quadtree = globe?._surface;
  /** @type {Map<object, Private>} The request of each `TerrainData` or `Imagery` that is being replaced. */
  const jobs = new Map();
  /** @type {WeakMap<object, { resting?: boolean, failures: number }>} */
  const failed = new WeakMap();
  /** @type {WeakMap<object, 'probing' | 'proxied' | 'foreign' | 'declined'>} By provider. */
  const standing = new WeakMap();
  /** @type {Set<string>} */
  const lifted = new Set();
  /** @type {(() => void)[]} */
  const onStop = [];
  /** @type {((value?: unknown) => void)[]} */
  const afterFrame = [];
  /** @type {number[]} When the last second's refinements came. */
  let arrivals = [];
  let heightsPending = false;
  let stopped = false;

  const cancel = () => jobs.forEach((request) => request.cancel());
  const control = {
    progress: { loading: true, tiles: 0, bytes: 0, error: 0, psnr: Infinity },
    stop() {
      stopped = true;
      cancel();
      onStop.splice(0).forEach((undo) => undo());
    },
  };

  /** @param {unknown} [cause] */
  function giveUp(cause = '') {
    if (!stopped) console.warn(`terrapace cannot refine this scene in CesiumJS ${Cesium.VERSION}, so tiles stay as they come.`, cause);
    control.stop();
    return control;
  }

  function nextFrame() {
    scene.requestRender();
    return new Promise((resolve) => afterFrame.push(resolve));
  }

  /**
   * Frees what was swapped out. Picking uses the last frame's commands, so this waits for the next.
   * @param {() => void} free
   */
  function retire(free) {
    const remove = scene.postRender.addEventListener(() => {
      remove();
      free();
    });
    scene.requestRender();
  }

  /**
   * @param {Private} tile
   * @param {Private} old The `TerrainData` to replace.
   * @param {Private} data
   * @param {object} [from]
   */
  async function swapTerrain(tile, old, data, from) {
    const { x, y, level, tilingScheme, data: surface } = tile;
    const exaggeration = frameState.verticalExaggeration;
    const exaggerationRelativeHeight = frameState.verticalExaggerationRelativeHeight;
    const mesh = await data.createMesh({ tilingScheme, x, y, level, exaggeration, exaggerationRelativeHeight, throttle: false });
    if (stopped || scene.isDestroyed() || surface.terrainData !== old) return;
    swapped.set(data, from);
    Object.assign(surface, { terrainData: data, mesh, boundingVolumeIsFromMesh: false });
    const arrays = [surface.vertexArray, surface.wireframeVertexArray];
    surface.vertexArray &&= GlobeSurfaceTile._createVertexArrayForMesh(scene.context, mesh);
    surface.wireframeVertexArray = undefined;
    retire(() => arrays.forEach(GlobeSurfaceTile._freeVertexArray));
    if (surface.vertexArray) surface.updateExaggeration(tile, frameState, quadtree);
    // What is clamped to this tile has to find the ground again. In 1.140 `clearPositionCache` does nothing.
    tile._positionCache?.clear();
    for (const clamped of tile.customData) if (clamped.level === level) clamped.level--;
    quadtree._tileToUpdateHeights.push(tile);
    heightsPending = true;
  }

  /**
   * @param {Private} imagery
   * @param {unknown} image
   */
  async function swapPicture(imagery, image) {
    const { RECEIVED, READY, INVALID, TRANSITIONING } = ImageryState;
    const { imageryLayer, rectangle } = imagery;
    /** @type {Private} A stand-in, on which CesiumJS makes and reprojects the textures. */
    const next = { imageryLayer, rectangle, image, state: RECEIVED, addReference() {}, releaseReference() {} };
    while (!stopped && !scene.isDestroyed() && imagery.referenceCount > 0 && next.state !== INVALID) {
      imagery.processStateMachine.call(next, frameState, Boolean(imagery.texture));
      if (next.state === READY && imagery.state === READY) {
        for (const name of ['texture', 'textureWebMercator']) [imagery[name], next[name]] = [next[name], imagery[name]];
        break;
      }
      await nextFrame();
    }
    if (next.state !== TRANSITIONING) retire(() => new Set([next.texture, next.textureWebMercator]).forEach((old) => old?.destroy()));
  }

  /**
   * Asks for a tile again. One that came before `refine` was called is first asked for as it was,
   * which the browser's cache answers, to learn its rung and whether a proxy sent it.
   * @param {Private} held A `TerrainData` or an `Imagery`.
   * @param {Private} provider
   * @param {Private} [tile] The `TerrainData`'s.
   */
  async function fetchAgain(held, provider, tile) {
    const request = new Cesium.Request({ type: Cesium.RequestType[tile ? 'TERRAIN' : 'IMAGERY'] });
    request.refines = details.has(requests.get(held));
    jobs.set(held, request);
    if (!standing.has(provider)) standing.set(provider, 'probing');
    const { x, y, level } = tile ?? held;
    let got;
    try {
      got = await provider[tile ? 'requestTileGeometry' : 'requestImage'](x, y, level, request);
    } catch {
      // The tile that is drawn stays.
    }
    const detail = details.get(request);
    if (standing.get(provider) === 'probing') {
      if (got) standing.set(provider, proxies.has(request.serverKey) ? 'proxied' : 'foreign');
      else standing.delete(provider);
    }
    if (detail?.declined) {
      standing.set(provider, 'declined');
    } else if (got && detail) {
      arrivals.push(performance.now());
      if (request.refines || detail.rung === 0) await (tile ? swapTerrain(tile, held, got) : swapPicture(held, got));
      requests.set(held, request);
    } else if (!request.cancelled) {
      const failure = { resting: true, failures: (failed.get(held)?.failures ?? 0) + 1 };
      failed.set(held, failure);
      setTimeout(() => {
        failure.resting = false;
        if (!scene.isDestroyed()) scene.requestRender();
      }, Math.min(60, 2 ** failure.failures) * 1000);
    }
  }

  /**
   * @param {object} held
   * @param {Promise<unknown>} work
   */
  async function finish(held, work) {
    await work.catch(giveUp);
    jobs.delete(held);
    if (!scene.isDestroyed()) scene.requestRender();
  }

  /**
   * Makes a tile anew that CesiumJS cut from a parent which has since been swapped.
   * @param {Private} tile
   */
  function followParent(tile) {
    const { parent, data: surface } = tile;
    const [old, from] = [surface?.terrainData, parent?.data?.terrainData];
    if (!surface?.mesh || !old.wasCreatedByUpsampling() || !swapped.has(from) || swapped.get(old) === from || jobs.has(old)) return;
    const cut = from.upsample(tile.tilingScheme, parent.x, parent.y, parent.level, tile.x, tile.y, tile.level);
    if (!cut) return scene.requestRender();
    jobs.set(old, new Cesium.Request());
    finish(old, cut.then((/** @type {Private} */ data) => swapTerrain(tile, old, data, from)));
  }

  /** What is drawn, each with its provider, its terrain tile, and the size of a metre on the screen. */
  function drawn() {
    const found = new Map();
    const { sseDenominator } = scene.camera.frustum;
    for (const tile of quadtree._tilesToRender) {
      const pixels = sseDenominator
        ? scene.canvas.clientHeight / (Math.max(tile._distance, 1) * sseDenominator)
        : globe.maximumScreenSpaceError / quadtree.tileProvider.getLevelMaximumGeometricError(tile.level);
      let source = tile;
      while (source?.data?.terrainData?.wasCreatedByUpsampling()) source = source.parent;
      const data = source?.data?.mesh && source.data.terrainData;
      if (data && !(found.get(data)?.pixels > pixels)) found.set(data, { provider: globe.terrainProvider, tile: source, pixels });
      for (const { readyImagery } of tile.data.imagery) {
        if (readyImagery?.imageryLayer.show) found.set(readyImagery, { provider: readyImagery.imageryLayer.imageryProvider });
      }
    }
    return found;
  }

  function survey() {
    afterFrame.splice(0).forEach((resume) => resume());
    const loading = !globe.tilesLoaded || quadtree._tilesToRender.length === 0;
    const progress = { loading, tiles: 0, bytes: 0, error: 0, psnr: Infinity };
    const inView = drawn();
    const wanted = [];
    for (const [held, { provider, tile, pixels = 0 }] of inView) {
      const request = requests.get(held);
      const detail = details.get(request);
      const error = (detail?.['max-error'] ?? 0) * pixels * frameState.verticalExaggeration;
      const psnr = (detail?.rung && detail.psnr) || Infinity;
      progress.error = Math.max(progress.error, error);
      progress.psnr = Math.min(progress.psnr, psnr);
      // With a request and no reply, the provider made the tile by itself.
      const done = detail ? detail.final : request || standing.get(provider) === 'foreign';
      if ((done && !jobs.has(held)) || standing.get(provider) === 'declined') continue;
      if (detail) standing.set(provider, 'proxied');
      progress.tiles++;
      progress.bytes += detail?.original ?? 0;
      // A picture of 36 dB is taken to look as wrong as ground that is a pixel off.
      wanted.push({ held, provider, tile, urgency: detail ? error + 2 ** ((36 - psnr) / 6) : Infinity });
    }

    if (loading) {
      cancel();
    } else {
      jobs.forEach((request, held) => inView.has(held) || request.cancel());
      // One more in flight for each arrival of the last second fills a link of any rate.
      arrivals = arrivals.filter((time) => time > performance.now() - 1000);
      for (const { held, provider, tile } of wanted.sort((a, b) => b.urgency - a.urgency || 0)) {
        if (jobs.size >= Math.min(FEWEST_IN_FLIGHT + arrivals.length, REQUESTS_PER_HOST / 2)) break;
        if (jobs.has(held) || failed.get(held)?.resting || standing.get(provider) === 'probing') continue;
        finish(held, fetchAgain(held, provider, tile));
      }
    }
    quadtree.forEachLoadedTile(followParent);
    if (heightsPending) scene.requestRender();
    progress.tiles ||= jobs.size || Number(heightsPending);
    heightsPending &&= quadtree._tileToUpdateHeights.length > 0;
    return progress;
  }

  function prepare() {
    if (globe.terrainProvider) watchTerrain(globe.terrainProvider);
    for (const host of proxies) {
      if (lifted.has(host) || host in RequestScheduler.requestsByServer) continue;
      lifted.add(host);
      RequestScheduler.requestsByServer[host] = REQUESTS_PER_HOST;
      onStop.push(() => delete RequestScheduler.requestsByServer[host]);
    }
  }

  const needed = [
    quadtree?._tilesToRender,
    quadtree?._tileToUpdateHeights,
    quadtree?.forEachLoadedTile,
    GlobeSurfaceTile?._createVertexArrayForMesh,
    GlobeSurfaceTile?._freeVertexArray,
    GlobeSurfaceTile?.prototype.updateExaggeration,
    ImageryState,
    Cesium.ImageryLayer?.prototype._requestImagery,
    Cesium.Resource?._Implementations?.loadWithXhr,
    RequestScheduler?.request,
  ];
  if (!needed.every(Boolean)) return giveUp();

  watchReplies(Cesium);
  if (import.meta.url?.includes('/_terrapace/')) proxies.add(RequestScheduler.getServerKey(import.meta.url));
  const { loadingDescendantLimit } = globe;
  globe.loadingDescendantLimit = Math.max(loadingDescendantLimit, DESCENDANT_LIMIT);
  onStop.push(
    () => (globe.loadingDescendantLimit = loadingDescendantLimit),
    scene.preUpdate.addEventListener(prepare),
    scene.postRender.addEventListener(() => {
      const before = JSON.stringify(control.progress);
      try {
        control.progress = survey();
      } catch (error) {
        giveUp(error);
      }
      if (JSON.stringify(control.progress) !== before) onProgress?.(control.progress);
    }),
  );
  scene.requestRender();
  return control;
}
