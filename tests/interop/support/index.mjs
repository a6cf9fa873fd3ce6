// What every interop test needs. Chromium is in `browser.mjs`, so that other tests need not load it.

export * from './files.mjs';
export * from './http.mjs';
export * from './metrics.mjs';
export * from './origin.mjs';
export * from './process.mjs';
