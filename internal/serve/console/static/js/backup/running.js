// @ts-check
// The restores that the gateway says are under way, whoever has begun them.
/** @import {Content, Device, RunningRestore} from '../types.js' */
import { deviceLink } from '../devicelink.js';
import { h } from '../dom.js';
import { dateTime, deviceName } from '../format.js';
import { obstacle } from '../plant.js';
import { progressBar } from '../widgets.js';

/** The restore that is writing to a device. @param {Device} device @returns {RunningRestore | undefined} */
export function restoreTo(device) {
  return device.restores.find((restore) => restore.deviceId === device.id);
}

/** The restore by which another device is taking a device's place. @param {Device} device @returns {RunningRestore | undefined} */
export function replacementOf(device) {
  return device.restores.find((restore) => restore.predecessor === device.id);
}

/** Why the user must wait with a restore or a link, or "" if they need not. @param {Device} device @returns {string} */
export function busyObstacle(device) {
  if (restoreTo(device)) return `A restore to ${deviceName(device)} is under way`;
  return replacementOf(device) ? 'Another device is taking this one’s place' : '';
}

/** Why the user cannot restore a backup to a device, or "" if they can. @param {Device} device @returns {string} */
export function restoreObstacle(device) {
  return busyObstacle(device) || obstacle(device, 'ROLE_WRITER');
}

/** What a restore means for one of its devices, in two or three words. @param {Device} device @param {RunningRestore} restore @returns {string} */
function roleOf(device, { deviceId, predecessor }) {
  if (device.id === deviceId) return 'Being restored';
  return device.id === predecessor ? 'Being replaced' : 'Backup being copied';
}

/** For a device's row. @param {Device} device @returns {Content} */
export function restoreMarks(device) {
  return device.restores.map((restore) => h('div', { class: 'restoring' },
    h('span', { class: 'chip warning' }, roleOf(device, restore)),
    h('small', {}, `Step ${restore.progress.done} of ${restore.progress.total}, by ${restore.actor}`)));
}

/** Which backup goes where, who has begun that, and how far it has come. @param {RunningRestore} restore @returns {HTMLElement} */
export function restoreSummary({ deviceId, backupDevice, predecessor, actor, reason, startTime, progress }) {
  const backup = backupDevice === deviceId ? ['a backup of its own'] : ['the backup of ', deviceLink(backupDevice)];
  return h('div', { class: 'restoring' },
    h('p', {}, deviceLink(deviceId), ' is being restored from ', backupDevice ? backup : 'a file',
      predecessor === backupDevice ? predecessor && ', and takes its place' : predecessor && [', and takes the place of ', deviceLink(predecessor)], '.'),
    h('p', { class: 'muted' }, `Begun by ${actor} at ${dateTime(startTime)}: ${reason}`),
    progressBar(progress, 'Step'));
}
