// @ts-check
// The versions of a device's configuration that the gateway has kept.
/** @import {Backup, BackupPage, Content, Device, Route} from '../types.js' */
import { devicePath } from '../api.js';
import { download } from '../backup/file.js';
import { originOf } from '../backup/naming.js';
import { compareBackup, restoreBackup } from '../backup/restore.js';
import { replacementOf, restoreObstacle, restoreTo } from '../backup/running.js';
import { useAnotherDevice, useFile } from '../backup/sources.js';
import { takeBackup } from '../backup/take.js';
import { showChanges, showOmitted } from '../backup/versions.js';
import { deviceLink } from '../devicelink.js';
import { h, patch } from '../dom.js';
import { count, dateTime, sentence } from '../format.js';
import { pagedList } from '../pagedlist.js';
import { plant, readingObstacle, watch } from '../plant.js';
import { RESTORE } from '../steps.js';
import { barredButton, button, empty, note, panel, progressBar, table } from '../widgets.js';

/** @typedef {{device: Device, isNew: boolean}} Target the device that a version is compared with and restored to */

/** @param {() => Device} device @param {Route} route @returns {Content} */
export function backupsTab(device, { signal }) {
  const tools = h('div', { class: 'buttons' });
  watch(signal, () => {
    const why = readingObstacle(device());
    patch(tools,
      barredButton('Back up now', why, () => takeBackup(device())),
      barredButton('Upload a file…', why, () => useFile(device())),
      barredButton('From another device…', why, () => useAnotherDevice(device())));
  });
  return panel('Backups', tools,
    h('p', { class: 'aside' }, 'The gateway keeps a version whenever the configuration has changed.'),
    pagedList(devicePath(device().id, '/backups'), {}, signal, (page) => versionList(device(), page), { followsPlant: true }));
}

/** A device that is out of service has its backups go to the one that has taken its place, or is offered for it. @param {Device} device @returns {Target} */
function targetOf(device) {
  if (device.online && !device.retired) return { device, isNew: false };
  const others = [...plant.devices.values()].filter((other) => other.id !== device.id && other.online);
  const successor = others.find((other) => other.tenures.some((tenure) => tenure.deviceId === device.id));
  if (successor) return { device: successor, isNew: false };
  const incoming = others.find((other) => other.id === replacementOf(device)?.deviceId);
  if (incoming) return { device: incoming, isNew: true };
  const offered = others.filter((other) => other.nextSteps.some((step) => step.kind === RESTORE && step.fromDevice === device.id));
  // Among several new devices, only the user knows which one is the replacement.
  return offered.length === 1 ? { device: offered[0], isNew: true } : { device, isNew: false };
}

/** @param {Device} device @param {BackupPage} page @returns {Content} */
function versionList(device, { backups, caveat, progress }) {
  const target = targetOf(device);
  const why = restoreObstacle(target.device);
  return [
    h('div', {},
      caveat && !restoreTo(device) && note('warning', `${sentence(caveat)}.`),
      progress && device.online && h('div', { class: 'aside' }, progressBar(progress, caveat ? 'Reading in the background,' : 'Checking the other settings,')),
      backups.length > 0 && target.device.id !== device.id && note('plain', 'Compare and Restore act on ', deviceLink(target.device.id), ', since this device is out of service.'),
      backups.length > 0 && why && note('plain', h('b', {}, 'No restore is possible. '), `${why}.`)),
    backups.length === 0 ? empty('No backup has been kept')
      : table(['Version', 'Taken', 'Tag', 'Settings', 'Actions|right'], backups.map((backup) => row(backup, target, why)), 'backups'),
  ];
}

/** @param {Backup} backup @param {Target} target @param {string} why a restore is barred, or "" @returns {HTMLElement} */
function row(backup, { device, isNew }, why) {
  const { version } = backup;
  const source = { deviceId: backup.deviceId, backup, includeIdentity: isNew };
  const origin = originOf(backup);
  const lacking = Object.keys(backup.omitted).length;
  return h('tr', { 'data-version': version },
    h('td', { class: 'strong', title: backup.backupId }, version),
    h('td', {}, dateTime(backup.time), origin && h('div', { class: 'muted' }, origin)),
    h('td', { class: 'nowrap' }, backup.tag),
    h('td', {}, count(Object.keys(backup.values).length), lacking > 0 && h('div', {}, button(`${count(lacking)} left out`, () => showOmitted(backup), { class: 'link' }))),
    h('td', {}, h('div', { class: 'buttons' },
      button('Changes', () => showChanges(backup), { 'aria-label': `Changes in version ${version}` }),
      barredButton('Compare…', readingObstacle(device), () => compareBackup(device, source), `Compare version ${version} with the device`),
      barredButton('Restore…', why, () => restoreBackup(device, source), `Restore version ${version}`),
      button('Download', () => download(backup), { 'aria-label': `Download version ${version}` }))));
}
