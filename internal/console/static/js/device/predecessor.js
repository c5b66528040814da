// @ts-check
// Says which device a new one has replaced, or that it has replaced none.
/** @import {Device} from '../types.js' */
import { devicePath } from '../api.js';
import { nameWithId } from '../devicelink.js';
import { h } from '../dom.js';
import { deviceName } from '../format.js';
import { propose } from './change.js';

/** @param {Device} device @param {string} predecessor its ID, or "" for none */
export function setPredecessor(device, predecessor) {
  const name = deviceName(device);
  const effect = predecessor
    ? `${nameWithId(predecessor)} is retired, and its history continues in this device’s trend. No setting is copied.`
    : 'The gateway stops offering it as the replacement of a silent device.';
  propose({
    title: predecessor ? `Set the predecessor of ${name}` : `${name} replaces no device`,
    method: 'POST', path: devicePath(device.id, '/predecessor'), isRecordOnly: true,
    body: () => ({ predecessor }),
    summary: h('p', {}, `${effect} Nothing is sent to any device.`),
    confirm: predecessor ? 'Set predecessor' : 'It replaces none',
  });
}
