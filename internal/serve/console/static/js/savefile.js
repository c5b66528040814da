// @ts-check
// Hands the browser a file that has been made in memory.
import { h } from './dom.js';

/** How long the browser has to fetch it. */
const DOWNLOAD_MS = 60_000;

/** @param {Blob} file @param {string} name */
export function saveFile(file, name) {
  const url = URL.createObjectURL(file);
  h('a', { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), DOWNLOAD_MS);
}
