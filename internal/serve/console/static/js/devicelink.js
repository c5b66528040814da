// @ts-check
// Names one device on another's page or in a record.
/** @import {Content, Device} from './types.js' */
import { asApiError, call, devicePath } from './api.js';
import { h } from './dom.js';
import { changed, plant } from './plant.js';
import { href } from './widgets.js';

/** The ID is always there, since a device and its replacement share a tag. @param {string} id @returns {string} */
export function nameWithId(id) {
  const tag = plant.devices.get(id)?.tag;
  return tag ? `${tag} (${id})` : id;
}

/** @param {string} id @param {string[]} tab @returns {HTMLElement} */
export function deviceLink(id, ...tab) {
  return h('a', { class: 'nowrap', href: href('devices', id, ...tab) }, nameWithId(id));
}

/** By ID, the devices that the plant's map lacks and a row has named. It is undefined until the gateway has given one. @type {Map<string, Device | undefined>} */
const retired = new Map();

/** @param {string} id */
async function fetchRetired(id) {
  retired.set(id, undefined);
  try {
    retired.set(id, await call(devicePath(id)));
    changed();
  } catch (thrown) {
    const isRefused = [403, 404].includes(asApiError(thrown).status);
    if (!isRefused) retired.delete(id);
  }
}

/**
 * Names a row's device by its tag and its ID, and says if it is out of service. The list must draw again when the plant changes.
 * @param {string} id @param {string} [tagThen] the tag that the row itself has @returns {Content}
 */
export function deviceOfRow(id, tagThen) {
  if (!plant.devices.has(id) && !retired.has(id)) void fetchRetired(id);
  const device = plant.devices.get(id) ?? retired.get(id);
  const tag = tagThen || device?.tag || device?.longTag;
  const details = [tag && id, device?.retired && (device.successor ? 'replaced' : 'retired')].filter(Boolean).join(', ');
  return [h('a', { class: 'tag', href: href('devices', id) }, tag || id), details && h('small', {}, details)];
}
