// @ts-check
// A new device's next steps, each with the controls that take it.
/** @import {Content, Device, NextStep} from '../types.js' */
import { compareBackup, restoreBackup } from '../backup/restore.js';
import { deviceLink } from '../devicelink.js';
import { h } from '../dom.js';
import { sentence } from '../format.js';
import { obstacle, readingObstacle } from '../plant.js';
import { JOIN_LOOP, RESTORE, SET_PREDECESSOR, isNamingOnly, stepTitle } from '../steps.js';
import { barredButton, leading } from '../widgets.js';
import { joinLoop } from './join.js';
import { setPredecessor } from './predecessor.js';

/** @param {Device} device @returns {HTMLElement | false} */
export function nextStepsPanel(device) {
  if (device.nextSteps.length === 0) return false;
  const why = obstacle(device, 'ROLE_WRITER');
  const mayReplace = device.nextSteps.some((step) => step.fromDevice);
  return h('section', { class: 'panel steps' },
    h('header', {}, h('h2', {}, 'Next steps for this new device'),
      why && h('span', { class: 'muted' }, `Viewing only. ${why}.`),
      mayReplace && barredButton('It replaces none…', why, () => setPredecessor(device, ''))),
    h('ul', {}, device.nextSteps.map((step) => h('li', {},
      h('div', {}, h('b', {}, stepTitle(step)), h('p', {}, `${sentence(step.text)}.`), hint(device, step)),
      h('div', { class: 'buttons' }, controls(device, step, why))))));
}

/** @param {Device} device @param {NextStep} step @returns {HTMLElement | false} */
function hint(device, step) {
  if (step.fromDevice) return h('small', {}, 'The silent device: ', deviceLink(step.fromDevice));
  const mayRestore = device.nextSteps.some((other) => other.kind === RESTORE);
  return step.kind === JOIN_LOOP && mayRestore && h('small', {}, 'If it is a replacement, skip this: the restore gives it the old device’s tag and address.');
}

/** @param {Device} device @param {NextStep} step @param {string} why changes are barred, or "" @returns {Content} */
function controls(device, step, why) {
  const source = { deviceId: step.fromDevice, includeIdentity: true };
  switch (step.kind) {
    case RESTORE:
      return [
        leading(barredButton('Compare and restore…', why, () => restoreBackup(device, source)), why),
        // Comparing changes nothing, so it stays open to those who may not restore.
        why ? barredButton('Compare…', readingObstacle(device), () => compareBackup(device, source))
          : barredButton('Only link the history…', '', () => setPredecessor(device, step.fromDevice)),
      ];
    case SET_PREDECESSOR:
      return leading(barredButton('Set as predecessor…', why, () => setPredecessor(device, step.fromDevice)), why);
    case JOIN_LOOP:
      return Object.keys(step.values).length > 0 && joinButton(device, step, why);
    default:
      return false;
  }
}

/** It leads once no replacement is offered any more. @param {Device} device @param {NextStep} step @param {string} why it is barred, or "" @returns {HTMLButtonElement} */
function joinButton(device, step, why) {
  const control = barredButton(isNamingOnly(step.values) ? 'Set tag…' : 'Set address and tag…', why, () => joinLoop(device, step));
  return device.nextSteps.length === 1 ? leading(control, why) : control;
}
