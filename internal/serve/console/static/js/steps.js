// @ts-check
// The next steps that the gateway suggests for new devices, in short.
/** @import {Device, NextStep} from './types.js' */
import { nameWithId } from './devicelink.js';
import { h } from './dom.js';
import { deviceName } from './format.js';
import { plant } from './plant.js';
import { href } from './widgets.js';

export const RESTORE = 'NEXT_STEP_KIND_RESTORE';
export const SET_PREDECESSOR = 'NEXT_STEP_KIND_SET_PREDECESSOR';
export const JOIN_LOOP = 'NEXT_STEP_KIND_JOIN_LOOP';

/** @param {NextStep} step @returns {string} */
export function stepTitle({ kind, fromDevice, values }) {
  if (kind === RESTORE) return `Restore the backup of ${nameWithId(fromDevice)}`;
  if (kind === SET_PREDECESSOR) return `Continue the history of ${nameWithId(fromDevice)}`;
  if (kind !== JOIN_LOOP) return 'Next step';
  return isNamingOnly(values) ? 'Give it its predecessor’s tag' : 'Give it a place on the loop';
}

/** @param {NextStep['values']} values of a step to join the loop @returns {boolean} */
export function isNamingOnly(values) {
  return 'tag' in values && !('poll_address' in values);
}

/** The new devices that may have replaced a silent one. @param {string} id @returns {Device[]} */
export function offeredFor(id) {
  return [...plant.devices.values()].filter((device) => device.nextSteps.some((step) => step.fromDevice === id));
}

/** @param {Device} device @returns {HTMLElement | false} */
export function stepChip(device) {
  return device.nextSteps.length > 0 && h('span', { class: 'chip offer' }, 'New');
}

/** @param {Device} device that has next steps @returns {HTMLElement} */
export function stepSummary(device) {
  const address = device.pollAddress === undefined ? '' : `, address ${device.pollAddress}`;
  return h('li', {},
    h('div', {}, h('a', { class: 'tag', href: href('devices', device.id) }, deviceName(device)),
      h('span', { class: 'muted' }, ` · ${device.model} on ${device.loop}${address}`),
      h('p', {}, device.nextSteps.map(stepTitle).join(' · '))));
}
