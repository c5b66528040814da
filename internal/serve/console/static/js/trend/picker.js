// @ts-check
// The dialog that adds variables of any device to a trend.
/** @import {Device} from '../types.js' */
import { asApiError, call, devicePath, list } from '../api.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { h, patch } from '../dom.js';
import { deviceName, label, naturally, sentence } from '../format.js';
import { deviceSignal } from '../health.js';
import { plant } from '../plant.js';
import { bestMatches, deviceSubject } from '../search.js';
import { button, empty, note, paged, searchBox } from '../widgets.js';
import { ownerName } from './history.js';
import { MOST_SERIES } from './trend.js';

/** @typedef {{count: () => number, has: (device: Device, variable: string) => boolean, toggle: (device: Device, variable: string) => void}} Selection */

const DEVICES_OF_A_PAGE = 20;

/** @param {Selection} selection */
export function openPicker(selection) {
  /** @type {Device[]} */
  let retired = [];
  /** The variables that have history, by device ID. @type {Map<string, string[]>} */
  const recorded = new Map();
  /** @type {Device | undefined} */
  let chosen;
  let search = '';
  let page = 0;
  let trouble = '';
  const devices = h('div', { class: 'picker-devices' });
  const variables = h('div', { class: 'picker-variables' });
  const lists = h('div', { class: 'picker' }, devices, variables);
  const notes = h('div', { role: 'status' });
  const box = searchBox('Tag, ID, descriptor, model or loop', find);
  box.onkeydown = leaveSearch;
  const dialog = openBroadDialog('Add variables', box, lists, notes, h('footer', {}, closeButton('Done', 'primary')));
  const signal = closingOf(dialog);
  find('');
  void fetchRetired();

  /** @returns {Device[]} */
  function found() {
    const all = [...plant.devices.values(), ...retired].sort((a, b) => Number(a.retired) - Number(b.retired) || naturally(deviceName(a), deviceName(b)));
    return bestMatches(search, all, deviceSubject);
  }

  /** @param {string} text */
  function find(text) {
    search = text;
    page = 0;
    const all = found();
    showVariables(false);
    void choose(all.find(({ id }) => id === chosen?.id) ?? all[0]);
  }

  /** A phone shows one of the two lists at a time. @param {boolean} isShown */
  function showVariables(isShown) {
    lists.classList.toggle('has-device', isShown);
    dialog.scrollTo(0, 0);
  }

  /** @param {Device} device */
  function open(device) {
    showVariables(true);
    void choose(device);
  }

  /** Enter goes to the variables, past the list of devices. @param {KeyboardEvent} event */
  function leaveSearch(event) {
    if (event.key !== 'Enter') return;
    event.preventDefault();
    showVariables(!!chosen);
    variables.querySelector('[role=group]')?.querySelector('button')?.focus();
  }

  /** @returns {Promise<void>} */
  async function fetchRetired() {
    try {
      const all = await list('devices', 'devices', { query: { showRetired: true }, signal });
      retired = all.filter((device) => device.retired);
    } catch (thrown) {
      trouble = `Retired devices are not listed. ${sentence(asApiError(thrown).message)}`;
    }
    void choose(chosen ?? found()[0]);
  }

  /** @param {Device | undefined} device */
  async function choose(device) {
    chosen = device;
    draw();
    if (!device || recorded.has(device.id)) return;
    recorded.set(device.id, []);
    try {
      const { variables: names, partial } = await call(devicePath(device.id, '/history/variables'), { signal });
      recorded.set(device.id, names);
      if (partial) trouble = 'PostgreSQL could not be asked, so variables that are no longer read may be missing.';
    } catch (thrown) {
      recorded.delete(device.id);
      trouble = `Variables that are no longer read are not listed. ${sentence(asApiError(thrown).message)}`;
    }
    draw();
  }

  /** @param {number} next */
  function turn(next) {
    page = next;
    draw();
  }

  /** @returns {void} */
  function draw() {
    const [shown, pager] = paged(found(), DEVICES_OF_A_PAGE, page, turn);
    patch(devices, h('div', { role: 'group', 'aria-label': 'Devices' }, shown.length > 0 ? shown.map(deviceButton) : empty('No device matches')), pager);
    patch(variables, chosen && [wayBack(chosen), variableList(chosen)]);
    patch(notes, trouble && note('warning', trouble),
      h('p', { class: 'muted' }, `${selection.count()} of at most ${MOST_SERIES} variables chosen.`, selection.count() >= MOST_SERIES && ' Remove one to add another.'));
  }

  /** @param {Device} device @returns {HTMLElement} */
  function deviceButton(device) {
    const isWell = device.health === 'HEALTH_OK' && device.online && !device.retired;
    return h('button', { type: 'button', 'aria-pressed': String(device.id === chosen?.id), onclick: () => open(device) },
      h('span', {}, h('b', {}, ownerName(device, device.id)), h('small', {}, [device.loop, device.description].filter(Boolean).join(' · '))),
      !isWell && deviceSignal(device, plant.connection === 'live'));
  }

  /** @param {Device} device @returns {HTMLElement} */
  function wayBack(device) {
    return h('div', { class: 'picker-back' }, button('‹ Devices', () => showVariables(false)), h('b', {}, ownerName(device, device.id)));
  }

  /** @param {Device} device @returns {HTMLElement} */
  function variableList(device) {
    const present = device.variables.map(({ name, slot, unit }) => ({ name, remark: [slot && slot !== name && label(slot), unit].filter(Boolean).join(' · ') }));
    // History takes a slot's name for the variable that is in it now.
    const former = (recorded.get(device.id) ?? []).filter((name) => !device.variables.some((v) => v.name === name || v.slot === name));
    const all = [...present, ...former.map((name) => ({ name, remark: 'history only' }))];
    if (all.length === 0) return empty('No variables');
    return h('div', { role: 'group', 'aria-label': `Variables of ${deviceName(device)}` }, all.map(({ name, remark }) => {
      const isChosen = selection.has(device, name);
      const isBarred = !isChosen && selection.count() >= MOST_SERIES;
      const toggle = () => {
        if (!isBarred) selection.toggle(device, name);
        draw();
      };
      return h('button', { type: 'button', role: 'checkbox', 'aria-checked': String(isChosen), 'aria-disabled': isBarred && 'true', onclick: toggle },
        h('span', {}, label(name)), h('small', {}, remark));
    }));
  }
}
