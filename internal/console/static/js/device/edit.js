// @ts-check
// Editing parameters.
/** @import {Device, Parameter} from '../types.js' */
import { devicePath } from '../api.js';
import { h } from '../dom.js';
import { deviceName, label } from '../format.js';
import { changeTable, propose } from './change.js';
import { inputFor, valuesOf } from './inputs.js';

/** Before HART 6, address 0 switches the current on too. */
const SWITCHES_CURRENT = ['loop_current_mode', 'poll_address'];

/**
 * @param {Device} device @param {Parameter[]} chosen each with the value that its field starts from
 * @param {Parameter[]} others that may be changed with them, as the two ends of a range often must be
 * @param {() => void} [done]
 */
export function edit(device, chosen, others, done) {
  /** @type {import('./inputs.js').Input[]} */
  const inputs = [];
  const fields = h('div');
  const allowCurrent = h('input', { type: 'checkbox' });
  const currentField = h('label', { class: 'check', hidden: true }, allowCurrent, 'Allow the loop current to come on although the loop has other devices');
  const more = h('select', { class: 'more', 'aria-label': 'Change another parameter with it', hidden: others.length === 0 },
    h('option', { value: '' }, 'Change another parameter with it…'), others.map((p) => h('option', { value: p.name }, label(p.name))));
  const addButton = h('button', { type: 'button', hidden: others.length === 0, onclick: addChosen }, 'Add');
  for (const parameter of chosen) add(parameter);
  propose({
    title: `Change ${deviceName(device)}`, method: 'PATCH', path: devicePath(device.id, '/parameters'), confirm: 'Write to device', done,
    entry: h('div', {}, fields, currentField, h('div', { class: 'with-unit' }, more, addButton)),
    body: () => ({ values: valuesOf(inputs), allowLoopCurrent: allowCurrent.checked }),
    review: (preview) => changeTable(preview, false),
  });

  /** @param {Parameter} parameter */
  function add(parameter) {
    const input = inputFor(parameter);
    inputs.push(input);
    fields.append(input.element);
    if (SWITCHES_CURRENT.includes(parameter.name)) currentField.hidden = false;
    input.element.focus();
  }

  /** @returns {void} */
  function addChosen() {
    const another = others.find((p) => p.name === more.value);
    if (!another) return more.focus();
    more.selectedOptions[0].remove();
    add(another);
  }
}
