// @ts-check
// Reads a backup from a device now, instead of waiting for the background reading.
/** @import {Backup, Device} from '../types.js' */
import { devicePath } from '../api.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h, patch } from '../dom.js';
import { deviceName } from '../format.js';
import { button, note, problem, progressBar } from '../widgets.js';
import { omittedList } from './comparison.js';
import { download } from './file.js';
import { readWhole } from './reading.js';
import { backupFacts } from './restore.js';

/** @param {Device} device */
export function takeBackup(device) {
  const stage = h('div', { tabindex: -1 });
  const signal = closingOf(openBroadDialog(`Back up ${deviceName(device)}`, stage));
  void read(false);

  /** @param {boolean} refresh whether to pass over what the gateway has read since the device's last change */
  async function read(refresh) {
    const bar = h('div', {}, progressBar());
    fill(stage, bar, h('p', { class: 'muted' }, 'Reading the device can take minutes, and slows the polling of its loop. Nothing is changed.'),
      h('footer', {}, closeButton()));
    try {
      const { backup } = await readWhole(devicePath(device.id, '/backup'), { refresh, signal }, (progress) => patch(bar, progressBar(progress)));
      show(backup, refresh);
    } catch (thrown) {
      fill(stage, h('div', { role: 'alert' }, problem(thrown)), h('footer', {}, closeButton(), button('Try again', () => read(refresh), { class: 'primary' })));
    }
    stage.focus();
  }

  /** @param {Backup} backup @param {boolean} isAllFresh */
  function show(backup, isAllFresh) {
    fill(stage,
      h('div', { role: 'status' }, note('plain', h('b', {}, 'The backup is ready. '),
        isAllFresh ? 'Every setting was read just now.' : 'Settings that the gateway had read since the device’s last change were not read again.')),
      backupFacts(backup), omittedList('could not be read', backup.omitted),
      h('footer', {}, closeButton(), button('Read all again', () => read(true)), button('Download', () => download(backup), { class: 'primary' })));
  }
}
