// @ts-check
// A form of filters above a list. The address holds what is chosen.
/** @import {Content, Route} from './types.js' */
import { latestOnly } from './api.js';
import { fill, h } from './dom.js';
import { button, field, form, note, remember } from './widgets.js';

/** @typedef {Record<string, string>} Chosen what the controls hold, by their names */
/** @typedef {[label: string, control: HTMLInputElement | HTMLSelectElement]} Filter */

/** @param {string} name @returns {HTMLInputElement} */
function timeInput(name) {
  return h('input', { name, type: 'datetime-local', max: '9999-12-31T23:59' });
}

/**
 * @param {Filter[]} own those of this list, to which a span of time and the order are added
 * @param {Route} route
 * @param {(chosen: Chosen, span: import('./api.js').Query, signal: AbortSignal) => Content} list draws the results
 * @returns {HTMLElement[]}
 */
export function filteredList(own, { query, signal }, list) {
  const order = h('select', { name: 'order' }, h('option', { value: '' }, 'Newest first'), h('option', { value: 'oldest' }, 'Oldest first'));
  /** @type {Filter[]} */
  const all = [...own, ['From', timeInput('from')], ['Until', timeInput('until')], ['Order', order]];
  for (const [, control] of all) preset(control, query.get(control.name) ?? '');
  const results = h('section', { class: 'panel' });
  const fold = button('', () => unfold(!filters.classList.contains('unfolded')), { class: 'link fold' });
  const filters = form(load, all.map(([label, control]) => field(label, control)),
    h('div', { class: 'buttons' }, h('button', { class: 'primary' }, 'Filter'), button('Clear', clear), fold));
  filters.className = 'filters';
  unfold(all.slice(1).some(([, control]) => control.value));
  const supersede = latestOnly(signal);
  load();
  return [filters, results];

  /** A phone shows only the first filter until the others are asked for. @param {boolean} isUnfolded */
  function unfold(isUnfolded) {
    filters.classList.toggle('unfolded', isUnfolded);
    fill(fold, isUnfolded ? 'Fewer filters' : 'More filters');
  }

  /** @returns {void} */
  function clear() {
    filters.reset();
    load();
  }

  /** @returns {void} */
  function load() {
    const chosen = Object.fromEntries(all.map(([, control]) => [control.name, control.value.trim()]));
    const { from, until } = chosen;
    const current = supersede();
    remember(chosen);
    if (from && until && until <= from) return fill(results, note('problem', '“Until” must be later than “From”.'));
    const span = { startTime: from && new Date(from).toISOString(), endTime: until && new Date(until).toISOString(), newestFirst: !chosen.order };
    fill(results, list(chosen, span, current));
  }
}

/** A choice that the address names and the list lacks is added, or the results would pass for filtered. @param {Filter[1]} control @param {string} value */
function preset(control, value) {
  control.value = value;
  if (control.value === value || !(control instanceof HTMLSelectElement)) return;
  control.append(h('option', { value }, value));
  control.value = value;
}

/** @param {Chosen} chosen @returns {boolean} whether anything but the order is chosen */
export function isFiltered(chosen) {
  return Object.entries(chosen).some(([name, value]) => value && name !== 'order');
}
