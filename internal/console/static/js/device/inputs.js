// @ts-check
// The right control for each type of parameter or argument.
/** @import {Parameter} from '../types.js' */
import { h } from '../dom.js';
import { label } from '../format.js';

/** @typedef {{name: string, element: HTMLElement, value: () => string | number}} Input */

const NUMERIC = ['VALUE_TYPE_NUMBER', 'VALUE_TYPE_INTEGER'];

/** @type {Record<string, {pattern?: string, hint: string}>} */
const ALPHABETS = {
  VALUE_TYPE_TEXT: { pattern: '[\\x20-\\x7e\\xa0-\\xff]*', hint: 'Latin-1 text' },
  VALUE_TYPE_PACKED_TEXT: { pattern: '[\\x20-\\x5fa-z]*', hint: 'Capitals, digits and common punctuation' },
  VALUE_TYPE_BYTES: { pattern: '(\\s*[0-9a-fA-F]{2})*', hint: 'Bytes in hexadecimal' },
  VALUE_TYPE_UNIT: { hint: 'A unit’s symbol, such as mbar or °C' },
};

/** @param {Parameter} p @returns {HTMLInputElement | HTMLSelectElement} */
function control({ name, type, choices, min, max, maxLength, value }) {
  const common = { name, value: value ?? '', autocomplete: 'off' };
  if (choices.length > 0) {
    // A code that the profile does not know must not pass for the first choice.
    return h('select', { name, required: true }, !choices.includes(String(value)) && h('option', { value: '' }, 'Choose…'),
      choices.map((choice) => h('option', { value: choice, selected: choice === String(value) }, choice)));
  }
  if (NUMERIC.includes(type)) return h('input', { ...common, type: 'number', required: true, min, max, step: type === 'VALUE_TYPE_INTEGER' ? 1 : 'any' });
  if (type === 'VALUE_TYPE_DATE') return h('input', { ...common, type: 'date', required: true, min: '1900-01-01', max: '2155-12-31' });
  const { pattern, hint } = ALPHABETS[type] ?? {};
  return h('input', {
    ...common, type: 'text', pattern, title: hint, spellcheck: 'false', required: type === 'VALUE_TYPE_UNIT',
    maxlength: (type !== 'VALUE_TYPE_BYTES' && maxLength) || undefined, class: type === 'VALUE_TYPE_PACKED_TEXT' && 'capitals',
  });
}

/** @param {Parameter} p @returns {string} */
function limits({ type, choices, min, max, maxLength }) {
  if (choices.length > 0) return '';
  if (min !== undefined) return max === undefined ? `At least ${min}` : `From ${min} to ${max}`;
  if (max !== undefined) return `At most ${max}`;
  return (ALPHABETS[type]?.hint ?? '') + (maxLength ? `, up to ${maxLength}` : '');
}

/** @param {Parameter} parameter @returns {Input} */
export function inputFor(parameter) {
  const input = control(parameter);
  return {
    name: parameter.name,
    element: h('label', { class: 'field' }, h('span', {}, label(parameter.name)),
      h('span', { class: 'with-unit' }, input, parameter.unit),
      h('small', {}, [parameter.text, limits(parameter)].filter(Boolean).join('. '))),
    value: () => input.type === 'number' ? Number(input.value) : input.value,
  };
}

/** @param {Input[]} inputs @returns {Record<string, string | number>} */
export function valuesOf(inputs) {
  return Object.fromEntries(inputs.map((input) => [input.name, input.value()]));
}
