// @ts-check
// Says which device a new one has replaced, or that it has replaced none.
/** @import {Device} from '../types.js' */
import { devicePath } from '../api.js';
import { deviceChoice } from '../devicechoice.js';
import { nameWithId } from '../devicelink.js';
import { h } from '../dom.js';
import { deviceName } from '../format.js';
import { propose } from './change.js';

/** @param {Device} device @param {string} predecessor its ID, or "" for none */
export function setPredecessor(device, predecessor) {
  const name = deviceName(device);
  if (predecessor) proposeLink(device, `Set the predecessor of ${name}`, 'Set predecessor', () => predecessor);
  else if (device.predecessor) proposeLink(device, `Take back the predecessor of ${name}`, 'Take it back', () => '');
  else proposeLink(device, `${name} replaces no device`, 'It replaces none', () => '');
}

/** Lets the user say which device it is. @param {Device} device */
export function choosePredecessor(device) {
  const suits = (/** @type {Device} */ other) => other.id !== device.id && (other.retired || !other.online) && !other.successor;
  const choice = deviceChoice('The device that it has replaced', { suits });
  const entry = h('div', {}, choice.element, h('p', { class: 'muted' }, 'It must have stopped answering. It may be of any model, and on any loop.'));
  proposeLink(device, `Set the predecessor of ${deviceName(device)}`, 'Set predecessor', choice.value, entry);
}

/** @param {Device} device @param {string} title @param {string} confirm @param {() => string} predecessor @param {HTMLElement} [entry] */
function proposeLink(device, title, confirm, predecessor, entry) {
  propose({
    title, confirm, entry, method: 'POST', path: devicePath(device.id, '/predecessor'), isRecordOnly: true,
    body: () => ({ predecessor: predecessor() }),
    summary: () => h('p', {}, `${effect(device, predecessor())} Nothing is sent to any device.`),
  });
}

/** @param {Device} device @param {string} predecessor @returns {string} */
function effect(device, predecessor) {
  if (predecessor) return `${nameWithId(predecessor)} is retired, and its history continues in this device’s trend. No setting is copied.`;
  if (device.predecessor) return `The history of ${nameWithId(device.predecessor)} is no longer part of this device’s trend. Both keep their own history and backups.`;
  return 'The gateway stops offering it as the replacement of a silent device.';
}
