// @ts-check
// Names one device on another's page or in a record.
import { h } from './dom.js';
import { plant } from './plant.js';
import { href } from './widgets.js';

/** The ID is always there, since a device and its replacement share a tag. @param {string} id @returns {string} */
export function nameWithId(id) {
  const tag = plant.devices.get(id)?.tag;
  return tag ? `${tag} (${id})` : id;
}

/** @param {string} id @param {string[]} tab @returns {HTMLElement} */
export function deviceLink(id, ...tab) {
  return h('a', { href: href('devices', id, ...tab) }, nameWithId(id));
}
