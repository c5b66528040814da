// @ts-check
// A device's tab on replacement: how to replace it, and what it has replaced.
/** @import {Content, Device, Route, Tenure} from '../types.js' */
import { busyObstacle } from '../backup/running.js';
import { useAnotherDevice } from '../backup/sources.js';
import { deviceLink } from '../devicelink.js';
import { h, patch } from '../dom.js';
import { dateTime } from '../format.js';
import { readingObstacle, recordObstacle, watch } from '../plant.js';
import { barredButton, href, note, panel, table } from '../widgets.js';
import { choosePredecessor, setPredecessor } from './predecessor.js';

/** @param {() => Device} device @param {Route} route @returns {Content} */
export function replacementTab(device, { signal }) {
  const body = h('div');
  watch(signal, () => {
    const needsGuide = !device().successor && !busyObstacle(device());
    patch(body, predecessorPanel(device()), needsGuide && guidePanel(device()));
  });
  return body;
}

/** @param {Device} device @returns {HTMLElement} */
function predecessorPanel(device) {
  const why = busyObstacle(device) || recordObstacle(device, 'ROLE_WRITER');
  const tools = h('div', { class: 'buttons' },
    barredButton('Restore from another device…', busyObstacle(device) || readingObstacle(device), () => useAnotherDevice(device)),
    barredButton('Set predecessor…', why, () => choosePredecessor(device)),
    device.predecessor && barredButton('Take back…', why, () => setPredecessor(device, '')));
  return panel('What it has replaced', tools,
    h('div', {}, why && !busyObstacle(device) && note('plain', h('b', {}, 'Viewing only. '), `${why}.`)),
    device.predecessor ? table(['Device', 'Served this measuring point from', 'Replaced'], device.tenures.map(tenureRow), 'tenures')
      : h('p', { class: 'aside' }, 'It has no predecessor. If it has replaced a device, restore that one’s backup with the tags, '
        + 'which also links their history. For another model, set the predecessor alone.'));
}

/** @param {Tenure} tenure @returns {HTMLElement} */
function tenureRow({ deviceId, startTime, endTime }) {
  return h('tr', {}, h('td', {}, deviceLink(deviceId)), h('td', {}, startTime ? dateTime(startTime) : 'The beginning'), h('td', {}, endTime ? dateTime(endTime) : 'Not yet'));
}

/** @param {Device} device @returns {HTMLElement} */
function guidePanel(device) {
  const backups = h('a', { href: href('devices', device.id, 'backups') }, 'Backups');
  return panel('To replace this device', '', h('ol', { class: 'guide' },
    h('li', {}, device.backupTime ? ['Its newest backup is of ', h('b', {}, dateTime(device.backupTime)), '. '] : h('b', {}, 'It has no backup yet. '),
      device.online ? ['While it answers, ', backups, ' can read one now.'] : ['See ', backups, '.']),
    h('li', {}, 'Take it off the loop, and connect the new device, which comes at address 0.'),
    h('li', {}, 'The gateway finds the new one if the loop’s addresses include 0. Otherwise, or to be quicker, ',
      h('a', { href: `${href('loops', device.loop)}?addresses=0` }, `search ${device.loop} now`), '.'),
    h('li', {}, 'The new device appears at the top of the ', h('a', { href: href() }, 'overview'), '. On its page, press ', h('b', {}, 'Compare and restore'), '.'),
    h('li', {}, 'Set by hand what the restore lists as left to do, and calibrate the sensor.')));
}
