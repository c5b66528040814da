// @ts-check
// The right control for each type of parameter or argument. What is typed goes to the gateway as it is, since that
// takes more than a browser's own fields do, such as "2.5 s", and its preview shows what it has understood.
/** @import {Parameter} from '../types.js' */
import { h } from '../dom.js';
import { label, setting } from '../format.js';
import { button, field } from '../widgets.js';
import { inWords } from '../wording.js';

/** @typedef {{name: string, element: HTMLElement, value: () => string}} Input */

/** The types whose spaces count, and that may be empty. */
const TEXTS = ['VALUE_TYPE_TEXT', 'VALUE_TYPE_PACKED_TEXT'];

const BYTES = 'VALUE_TYPE_BYTES';

/** The on-screen keyboard for each type that is a number. @type {Record<string, string>} */
const KEYPADS = { VALUE_TYPE_NUMBER: 'decimal', VALUE_TYPE_INTEGER: 'numeric' };

/** @type {Record<string, string>} */
const HINTS = {
  VALUE_TYPE_INTEGER: 'A whole number',
  VALUE_TYPE_TEXT: 'Latin-1 text',
  VALUE_TYPE_PACKED_TEXT: 'Capitals, digits and common punctuation',
  VALUE_TYPE_BYTES: 'Bytes in hexadecimal',
  VALUE_TYPE_UNIT: 'A unit, such as mbar, °C or degC',
  VALUE_TYPE_DATE: 'A date, such as 2026-03-14 or 14 March 2026',
};

/**
 * Bytes may be set apart by spaces, commas, colons or dashes, and begin with 0x.
 * A lone digit is refused, since "1 2" could mean one byte or two.
 * @param {string} text @returns {{hex: string, fault: string}}
 */
export function readBytes(text) {
  const groups = text.split(/[\s,:-]+/).filter(Boolean);
  const wrong = groups.find((group) => !/^(0x)?([0-9a-f]{2})+$/i.test(group));
  if (wrong) return { hex: '', fault: `“${wrong.slice(0, 20)}” is not bytes. Write each as two hexadecimal digits, as in 00 1f.` };
  return { hex: groups.join('').toLowerCase().replaceAll('0x', ''), fault: '' };
}

/** @param {string} type @param {string} text @returns {string} what is sent for it */
function asSent(type, text) {
  if (type === BYTES) return readBytes(text).hex;
  return TEXTS.includes(type) ? text : text.trim();
}

/** Text that is too long is not cut to fit, but refused by the gateway. @param {Parameter} p @returns {HTMLInputElement | HTMLSelectElement} */
function control({ name, type, choices, value, secret }) {
  if (choices.length > 0) {
    // A code that the profile does not know must not pass for the first choice.
    return h('select', { name, required: true }, !choices.includes(String(value)) && h('option', { value: '' }, 'Choose…'),
      choices.map((choice) => h('option', { value: choice, selected: choice === String(value) }, setting(choice, '', name))));
  }
  const isPacked = type === 'VALUE_TYPE_PACKED_TEXT';
  const shown = typeof value === 'number' ? setting(value) : value ?? '';
  return h('input', {
    type: secret ? 'password' : 'text', name, value: secret ? '' : shown, required: !TEXTS.includes(type), class: isPacked && 'capitals',
    inputmode: KEYPADS[type], enterkeyhint: 'go', autocapitalize: isPacked ? 'characters' : 'off', autocomplete: 'off', autocorrect: 'off', spellcheck: 'false',
  });
}

/** A phone's keypad for numbers may have no minus. @param {Parameter} p @param {HTMLInputElement | HTMLSelectElement} input @returns {HTMLElement | false} */
function signButton({ type, min }, input) {
  const mayBeNegative = type in KEYPADS && (min === undefined || min < 0);
  return mayBeNegative && button('±', () => {
    const typed = input.value.trim();
    input.value = typed.startsWith('-') ? typed.slice(1) : `-${typed}`;
    input.focus();
  }, { class: 'sign', 'aria-label': 'Change the sign' });
}

/** @param {Parameter} p @returns {string} */
function limits({ type, choices, min, max, maxLength }) {
  if (choices.length > 0) return '';
  if (min !== undefined) return max === undefined ? `At least ${setting(min)}` : `From ${setting(min)} to ${setting(max)}`;
  if (max !== undefined) return `At most ${setting(max)}`;
  return (HINTS[type] ?? '') + (maxLength ? `, up to ${maxLength}` : '');
}

/** @param {Parameter} parameter @returns {Input} */
export function inputFor(parameter) {
  const input = control(parameter);
  if (parameter.type === BYTES) input.oninput = () => input.setCustomValidity(readBytes(input.value).fault);
  return {
    name: parameter.name,
    element: field(label(parameter.name), h('span', { class: 'with-unit' }, input, parameter.unit, signButton(parameter, input)),
      h('small', {}, [parameter.text !== label(parameter.name) && inWords(parameter.text), limits(parameter)].filter(Boolean).join('. '))),
    value: () => asSent(parameter.type, input.value),
  };
}

/** @param {Input[]} inputs @returns {Record<string, string>} */
export function valuesOf(inputs) {
  return Object.fromEntries(inputs.map((input) => [input.name, input.value()]));
}
