// @ts-check
// Events: of the whole plant as a page, and of one loop or device as a panel.
/** @import {Content, PlantEvent, Route} from '../types.js' */
import { h } from '../dom.js';
import { dateTime, deviceName, enumWord, sentence } from '../format.js';
import { isAbnormal, signal as healthSignal } from '../health.js';
import { pagedList } from '../pagedlist.js';
import { plant } from '../plant.js';
import { empty, href, table } from '../widgets.js';

/** @type {Record<string, string>} */
const WEIGHTS = {
  EVENT_KIND_DEVICE_OFFLINE: 'HEALTH_FAILURE',
  EVENT_KIND_LOOP_FAULT_RAISED: 'HEALTH_OUT_OF_SPECIFICATION',
  EVENT_KIND_HISTORY_GAP: 'HEALTH_OUT_OF_SPECIFICATION',
};

/** By the code of a next step's event. @type {Record<string, string>} */
const SUGGESTIONS = { restore: 'Restore suggested', set_predecessor: 'Predecessor suggested', join_loop: 'New address suggested' };

/** @param {Route} route @returns {Content} */
export function eventsPage({ signal }) {
  document.title = 'Events · hartgate';
  return [
    h('div', { class: 'heading' }, h('div', {}, h('h1', {}, 'Events'), h('p', { class: 'muted' }, 'What happened to devices, loops and the gateway, newest first'))),
    h('section', { class: 'panel' }, eventList({ pageSize: 50 }, signal)),
  ];
}

/** @param {{deviceId?: string, loop?: string, pageSize: number}} query @param {AbortSignal} signal @returns {HTMLElement} */
export function eventList(query, signal) {
  const withPlace = !query.deviceId;
  return pagedList('events', query, signal, (/** @type {{events: PlantEvent[]}} */ { events }) => events.length === 0
    ? empty('No events yet')
    : table(['Time', 'Event', ...withPlace ? ['Where'] : [], 'Details|grow'], events.map((event) => h('tr', {},
      h('td', { class: 'nowrap muted' }, dateTime(event.time)),
      h('td', { class: 'nowrap' }, kind(event)),
      withPlace && h('td', { class: 'nowrap' }, place(event)),
      h('td', {}, event.text)))));
}

/** @param {PlantEvent} event @returns {string} */
export function eventTitle(event) {
  const suggestion = event.kind === 'EVENT_KIND_NEXT_STEP' && SUGGESTIONS[event.code];
  return suggestion || sentence(enumWord(event.kind, 'EVENT_KIND_'));
}

/** @param {PlantEvent} event @returns {string} the health whose symbol it gets, if it has one */
export function eventWeight(event) {
  return event.kind === 'EVENT_KIND_DIAGNOSTIC_RAISED' ? event.category : WEIGHTS[event.kind];
}

/** @param {PlantEvent} event @returns {Content} */
function kind(event) {
  const text = eventTitle(event);
  const weight = eventWeight(event);
  return isAbnormal(weight) ? healthSignal(weight, text) : text;
}

/** @param {PlantEvent} event @returns {Content} */
function place({ deviceId, loop }) {
  const device = plant.devices.get(deviceId);
  if (deviceId) return h('a', { href: href('devices', deviceId) }, device ? deviceName(device) : deviceId);
  return loop ? h('a', { href: href('loops', loop) }, loop) : 'Gateway';
}
