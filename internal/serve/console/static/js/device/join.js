// @ts-check
// Gives a new device its address and tag, starting from what the gateway suggests.
/** @import {Device, NextStep, Parameter} from '../types.js' */
import { devicePath, list } from '../api.js';
import { closeButton, openDialog } from '../dialog.js';
import { h } from '../dom.js';
import { deviceName } from '../format.js';
import { note, problem } from '../widgets.js';
import { edit } from './edit.js';

/** @param {Device} device @param {NextStep} step @returns {Promise<void>} */
export async function joinLoop(device, step) {
  const loading = note('plain', 'Loading…');
  const dialog = openDialog(`Change ${deviceName(device)}`, loading, h('footer', {}, closeButton('Cancel')));
  /** @type {Parameter[]} */
  let parameters;
  try {
    const query = { names: Object.keys(step.values).join(), cachedOnly: true };
    parameters = await list(devicePath(device.id, '/parameters'), 'parameters', { query });
  } catch (thrown) {
    return loading.replaceWith(problem(thrown));
  }
  if (!dialog.open) return;
  dialog.close();
  edit(device, parameters.map((parameter) => ({ ...parameter, value: step.values[parameter.name] })), []);
}
