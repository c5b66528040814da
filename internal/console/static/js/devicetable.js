// @ts-check
// The table of devices with their live values.
/** @import {Device} from './types.js' */
import { h } from './dom.js';
import { age, deviceName, label, naturally } from './format.js';
import { deviceSignal, isAbnormal, rank } from './health.js';
import { now, plant } from './plant.js';
import { stepChip } from './steps.js';
import { href, liveValue, table } from './widgets.js';

const SLOTS = [['pv', ''], ['sv', ''], ['tv', 'wide'], ['qv', 'wide']];

/** A device that is only not known yet keeps its place. @param {Device} device @returns {number} */
function urgency(device) {
  return rank(isAbnormal(device.health) ? device.health : 'HEALTH_OK');
}

/** @param {Device} a @param {Device} b @returns {number} */
export function worstFirst(a, b) {
  return urgency(a) - urgency(b) || naturally(deviceName(a), deviceName(b));
}

/** @param {Device[]} devices @returns {HTMLElement} */
export function deviceTable(devices) {
  return table(['Status', 'Tag', 'Loop and model', 'PV', 'SV', 'TV|wide', 'QV|wide', 'Last reply|wide right'], devices.map(row), 'devices');
}

/** @param {Device} device @returns {HTMLElement} */
function row(device) {
  const live = plant.connection === 'live';
  const cause = live && device.online && isAbnormal(device.health) && device.diagnostics.find((d) => d.category === device.health)?.text;
  const about = [device.longTag !== deviceName(device) && device.longTag, device.description].filter(Boolean).join(' · ');
  return h('tr', {},
    h('td', {}, deviceSignal(device, live), cause && h('small', { class: 'cause', title: cause }, cause)),
    h('td', {}, h('a', { class: 'tag', href: href('devices', device.id) }, deviceName(device)), stepChip(device), h('small', { title: about }, about)),
    h('td', {}, h('a', { class: 'quiet', href: href('loops', device.loop), tabindex: -1 }, device.loop),
      device.pollAddress !== undefined && h('span', { class: 'muted' }, ` · ${device.pollAddress}`), h('small', {}, device.model)),
    SLOTS.map(([slot, kind]) => {
      const variable = device.variables.find((v) => v.slot === slot);
      return h('td', { class: kind }, variable && [liveValue(variable), variable.name !== slot && h('small', {}, label(variable.name))]);
    }),
    h('td', { class: 'wide right muted' }, age(device.lastSeenTime, now())));
}
