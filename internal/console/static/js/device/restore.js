// @ts-check
// The dialog before a restore: which backup it is, where the device differs from it, and the reason.
/** @import {Backup, BackupPage, Change, Comparison, Content, Device} from '../types.js' */
import { ApiError, call, devicePath } from '../api.js';
import { openDialog } from '../dialog.js';
import { fill, h, patch } from '../dom.js';
import { age, dateTime, deviceName, sentence } from '../format.js';
import { now } from '../plant.js';
import { button, facts, field, form, note, problem, progressBar, reasonInput } from '../widgets.js';
import { compare, comparisonView } from './comparison.js';
import { resumeRestore, startRestore } from './restoring.js';

/**
 * A kept backup, and how it is to be used.
 * @typedef {object} Source
 * @property {string} deviceId of the device that it is of
 * @property {Backup} [backup] the default is that device's newest
 * @property {boolean} includeIdentity what the choice of tag and address starts from
 */

/** @param {Device} device @param {Source} source */
export function compareBackup(device, source) {
  openComparison(`Compare ${deviceName(device)} with a backup`, device, source, false);
}

/** Shows the device's earlier restore instead, while the user has not seen how that ended. @param {Device} device @param {Source} source */
export function restoreBackup(device, source) {
  if (resumeRestore(device)) return;
  openComparison(`Restore a backup to ${deviceName(device)}`, device, source, true);
}

/** @param {string} title @param {Device} device @param {Source} source @param {boolean} offersRestore */
function openComparison(title, device, source, offersRestore) {
  const about = h('div');
  const stage = h('div');
  const reason = reasonInput();
  const identity = h('input', { type: 'checkbox', name: 'identity', checked: source.includeIdentity, onchange: load });
  const allowCurrent = h('input', { type: 'checkbox', name: 'current' });
  const dialog = openDialog(title, about, h('label', { class: 'check' }, identity, 'Include the tags, the poll address and the loop current mode'), stage);
  let superseded = new AbortController();
  dialog.classList.add('broad');
  dialog.addEventListener('close', () => superseded.abort());
  void load();

  /** @param {string} text @returns {HTMLElement} */
  function closer(text) {
    return button(text, () => dialog.close());
  }

  /** @returns {Promise<void>} */
  async function load() {
    superseded.abort();
    superseded = new AbortController();
    const { signal } = superseded;
    const bar = h('div', {}, progressBar());
    fill(stage, bar, h('p', { class: 'muted' }, 'Reading the device can take minutes. Nothing is changed yet.'), h('footer', {}, closer('Cancel')));
    try {
      const { backup, caveat } = await findBackup(source, signal);
      fill(about, backupFacts(backup), caveat && note('warning', h('b', {}, 'This backup may be out of date. '), `${sentence(caveat)}.`));
      // The version is named, so that a newer one cannot be restored in place of the one that was compared.
      const request = { fromDevice: backup.deviceId, fromVersion: backup.version, includeIdentity: identity.checked };
      const comparison = await compare(device.id, request, (progress) => patch(bar, progressBar(progress)), signal);
      show(request, comparison);
    } catch (thrown) {
      if (signal.aborted) return;
      fill(stage, h('div', { role: 'alert' }, problem(thrown)), h('footer', {}, closer('Close'), button('Try again', load, { class: 'primary' })));
    }
  }

  /** @param {object} request @param {Comparison} comparison */
  function show(request, comparison) {
    if (!offersRestore) return fill(stage, comparisonView(comparison), h('footer', {}, closer('Close')));
    const asksCurrent = comparison.differences.some(switchesCurrentOn);
    fill(stage, comparisonView(comparison), form(() => submit({ ...request, allowLoopCurrent: asksCurrent && allowCurrent.checked }),
      asksCurrent && h('label', { class: 'check' }, allowCurrent, 'Allow the loop current to come on although the loop has other devices'),
      field('Reason, for the audit trail', reason),
      h('footer', {}, closer('Cancel'), h('button', { class: 'primary' }, 'Restore to device'))));
    reason.focus({ preventScroll: true });
  }

  /** @param {object} request */
  function submit(request) {
    dialog.close();
    startRestore(device, { ...request, reason: reason.value.trim() });
  }
}

/** A list's caveat is about its newest version only. @param {Source} source @param {AbortSignal} signal @returns {Promise<{backup: Backup, caveat: string}>} */
async function findBackup(source, signal) {
  /** @type {BackupPage} */
  const { backups: [newest], caveat } = await call(devicePath(source.deviceId, '/backups'), { query: { pageSize: 1 }, signal });
  const backup = source.backup ?? newest;
  if (!backup) throw new ApiError(`There is no backup. ${sentence(caveat)}`, 404);
  return { backup, caveat: backup.version === newest?.version ? caveat : '' };
}

/** @param {Backup} backup @returns {Content} */
function backupFacts({ deviceId, tag, version, time }) {
  return facts([
    ['Backup of', tag ? `${tag} (${deviceId})` : deviceId],
    ['Version', `${version}, taken ${dateTime(time)} (${age(time, now())})`],
  ]);
}

/** Before HART 6, address 0 switches the current on. @param {Change} change @returns {boolean} */
function switchesCurrentOn({ name, requested }) {
  return (name === 'loop_current_mode' && requested !== 'off') || (name === 'poll_address' && requested === 0);
}
