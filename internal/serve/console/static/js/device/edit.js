// @ts-check
// Editing parameters.
/** @import {AuditRecord, Device, Parameter} from '../types.js' */
import { devicePath } from '../api.js';
import { h } from '../dom.js';
import { deviceName, label } from '../format.js';
import { plant } from '../plant.js';
import { button, checkField } from '../widgets.js';
import { ALLOW_CURRENT, IF_UNTOUCHED } from '../wording.js';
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
  const allowCurrent = h('input', { type: 'checkbox', name: 'allow-current' });
  const currentField = checkField(allowCurrent, ALLOW_CURRENT);
  const ifUntouched = h('input', { type: 'checkbox', name: 'if-untouched' });
  const hasCounter = device.identity?.changeCounter !== undefined;
  const more = h('select', { class: 'more', 'aria-label': 'Change another parameter with it' },
    h('option', { value: '' }, 'Change another parameter with it…'), others.map((p) => h('option', { value: p.name }, label(p.name))));
  currentField.hidden = true;
  for (const parameter of chosen) add(parameter);
  propose({
    title: `Change ${deviceName(device)}`, method: 'PATCH', path: devicePath(device.id, '/parameters'), confirm: 'Write to device', done,
    entry: h('div', {}, fields, others.length > 0 && h('div', { class: 'with-unit another' }, more, button('Add', addChosen)), currentField,
      hasCounter && checkField(ifUntouched, IF_UNTOUCHED)),
    body: () => ({ values: valuesOf(inputs), allowLoopCurrent: allowCurrent.checked }),
    review: (preview) => changeTable(preview, false),
    conditions,
  });

  /** What was reviewed is what gets replaced: the gateway refuses if someone else came between. @param {AuditRecord} preview @returns {object} */
  function conditions({ changes }) {
    const { identity } = plant.devices.get(device.id) ?? device;
    return {
      preview: { changes },
      expectedChangeCounter: ifUntouched.checked ? identity?.changeCounter : undefined,
    };
  }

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
