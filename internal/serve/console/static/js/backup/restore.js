// @ts-check
// The dialog before a restore: which backup it is, where the device differs from it, and the reason.
/** @import {Backup, BackupPage, Change, Comparison, Device} from '../types.js' */
import { ApiError, call, devicePath, latestOnly } from '../api.js';
import { ALLOW_CURRENT } from '../device/change.js';
import { nameWithId } from '../devicelink.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h, patch } from '../dom.js';
import { age, count, dateTime, deviceName, sentence } from '../format.js';
import { now, plant } from '../plant.js';
import { button, checkField, facts, field, form, note, problem, progressBar, reasonInput } from '../widgets.js';
import { comparisonView } from './comparison.js';
import { MAYBE_OTHER_DEVICE, isSame } from './naming.js';
import { readWhole } from './reading.js';
import { resumeRestore, startRestore } from './restoring.js';

/**
 * A backup, and how it is to be used.
 * @typedef {object} Source
 * @property {string} deviceId of the device that it is of
 * @property {Backup} [backup] the default is that device's newest
 * @property {string} [fileName] if it is from a file, and so is sent whole
 * @property {boolean} includeIdentity what the choice of tag and address starts from
 */

/** @param {Device} device @param {Source} source */
export function compareBackup(device, source) {
  openComparison(`Compare ${deviceName(device)} with a backup`, device, source, false);
}

/** Shows the device's earlier restore instead, while the user has not seen how that ended. @param {Device} device @param {Source} source */
export function restoreBackup(device, source) {
  const isResumed = resumeRestore(device);
  if (!isResumed) openComparison(`Restore a backup to ${deviceName(device)}`, device, source, true);
}

/** @param {string} title @param {Device} device @param {Source} source @param {boolean} offersRestore */
function openComparison(title, device, source, offersRestore) {
  const about = h('div');
  const stage = h('div');
  const reason = reasonInput();
  const identity = h('input', { type: 'checkbox', name: 'identity', checked: source.includeIdentity, onchange: () => load(false) });
  const allowCurrent = h('input', { type: 'checkbox', name: 'current' });
  const dialog = openBroadDialog(title, about, checkField(identity, 'Include the tags, the poll address and the loop current mode'), stage);
  const supersede = latestOnly(closingOf(dialog));
  void load(false);

  /** @param {boolean} refresh whether to pass over what the gateway has read of the device @returns {Promise<void>} */
  async function load(refresh) {
    const signal = supersede();
    const bar = h('div', {}, progressBar());
    fill(stage, bar, h('p', { class: 'muted' }, 'Reading the device can take minutes. Nothing is changed yet.'), h('footer', {}, closeButton('Cancel')));
    try {
      const { backup, caveat } = await findBackup(source, signal);
      fill(about, backupFacts(backup, source.fileName), caveat && note('warning', h('b', {}, 'This backup may be out of date. '), `${sentence(caveat)}.`));
      // The backup is named, so that another one cannot be restored in place of the one that was compared.
      const named = source.fileName ? { backup } : { fromDevice: backup.deviceId, fromVersion: backup.version, fromBackupId: backup.backupId };
      const body = { ...named, includeIdentity: identity.checked };
      show(body, await readWhole(devicePath(device.id, '/backup:compare'), { body, refresh, signal }, (progress) => patch(bar, progressBar(progress))));
    } catch (thrown) {
      if (signal.aborted) return;
      fill(stage, h('div', { role: 'alert' }, problem(thrown)), h('footer', {}, closeButton(), button('Try again', () => load(refresh), { class: 'primary' })));
    }
  }

  /** @param {object} request @param {Comparison} comparison */
  function show(request, comparison) {
    const again = button('Read the device again', () => load(true));
    if (!offersRestore) return fill(stage, comparisonView(comparison), h('footer', {}, again, closeButton()));
    const asksCurrent = comparison.differences.some(switchesCurrentOn);
    const sharesTag = identity.checked && source.deviceId !== device.id && plant.devices.get(source.deviceId)?.online;
    // The gateway refuses the restore if the device no longer differs from the backup as is shown here.
    const writable = comparison.differences.filter((change) => !change.readOnly);
    const preview = { changes: writable.map(({ name, before, requested, unit, unitBefore }) => ({ name, before, requested, unit, unitBefore })) };
    fill(stage, comparisonView(comparison), form(() => submit({ ...request, preview, allowLoopCurrent: asksCurrent && allowCurrent.checked }),
      sharesTag && note('warning', `${nameWithId(source.deviceId)} still answers, and two devices must not share a tag. Disconnect it, or leave the tags out.`),
      asksCurrent && checkField(allowCurrent, ALLOW_CURRENT),
      field('Reason, for the audit trail', reason),
      h('footer', {}, closeButton('Cancel'), again, h('button', { class: 'primary' }, 'Restore to device'))));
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
  if (source.backup && source.fileName) return { backup: source.backup, caveat: '' };
  /** @type {BackupPage} */
  const { backups: [newest], caveat } = await call(devicePath(source.deviceId, '/backups'), { query: { pageSize: 1 }, signal });
  const backup = source.backup ?? (newest?.maybeOtherDevice ? undefined : newest);
  if (!backup) throw new ApiError(`There is no backup. ${sentence(caveat)}`, 404);
  return { backup, caveat: isSame(backup, newest) ? caveat : '' };
}

/** @param {Backup} backup @param {string} [fileName] @returns {HTMLElement} */
export function backupFacts({ deviceId, tag, model, version, time, values, gateway, maybeOtherDevice }, fileName) {
  const taken = time && `${dateTime(time)} (${age(time, now())})`;
  return facts([
    ['File', fileName], ['Backup of', [tag ? `${tag} (${deviceId})` : deviceId, model].filter(Boolean).join(', ')],
    version ? ['Version', `${version}${taken ? `, taken ${taken}` : ''}`] : ['Taken', taken],
    ['Gateway', [gateway, maybeOtherDevice && MAYBE_OTHER_DEVICE].filter(Boolean).join(', ')],
    ['Settings', count(Object.keys(values).length)],
  ]);
}

/** Before HART 6, address 0 switches the current on. @param {Change} change @returns {boolean} */
function switchesCurrentOn({ name, requested }) {
  return (name === 'loop_current_mode' && requested !== 'off') || (name === 'poll_address' && requested === 0);
}
