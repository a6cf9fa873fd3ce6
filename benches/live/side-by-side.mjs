// Puts the pictures of several runs in a row, each under its caption.

import { browser } from '../../tests/interop/support/browser.mjs';

const PANE = 800;
const GAP = 8;

/**
 * @param {{ caption: string, picture: string }[]} panes Each picture is a data URL.
 * @param {string} path A PNG or JPEG file.
 */
export async function sideBySide(panes, path) {
  const chromium = await browser();
  try {
    const page = await chromium.newPage({ viewport: { width: panes.length * (PANE + GAP) - GAP, height: 100 } });
    const figures = panes.map(({ caption, picture }) => `<div><p style="margin: 8px">${caption}</p><img src="${picture}" width="${PANE}" style="display: block"></div>`);
    await page.setContent(`<body style="margin: 0; display: flex; gap: ${GAP}px; font: bold 22px sans-serif; color: #30363d">${figures.join('')}`);
    await page.screenshot({ path, fullPage: true });
  } finally {
    await chromium.close();
  }
}
