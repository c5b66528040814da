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
export function stepTitle({ kind, fromDevice }) {
  if (kind === RESTORE) return `Restore the backup of ${nameWithId(fromDevice)}`;
  if (kind === SET_PREDECESSOR) return `Continue the history of ${nameWithId(fromDevice)}`;
  return kind === JOIN_LOOP ? 'Give it a place on the loop' : 'Next step';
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
