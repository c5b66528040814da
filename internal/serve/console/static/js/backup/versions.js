// @ts-check
// What kept backups tell without a device: where two differ, and what one lacks.
/** @import {Backup, Change, Content} from '../types.js' */
import { call, devicePath, latestOnly } from '../api.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h } from '../dom.js';
import { dateTime, label, setting } from '../format.js';
import { before } from '../record.js';
import { note, problem, table } from '../widgets.js';
import { backupChoice } from './choice.js';
import { omittedList } from './comparison.js';

/** Compares a version with the one before, or with any other that the user chooses. @param {Backup} backup */
export function showChanges(backup) {
  const { deviceId, version, backupId } = backup;
  const choice = h('div');
  const body = h('div');
  const signal = closingOf(openBroadDialog(`Where version ${version} differs from another`, choice, body, h('footer', {}, closeButton())));
  const supersede = latestOnly(signal);
  fill(choice, backupChoice({ suits: () => true, successor: backup, onchoose: compareWith, signal }));

  /** @param {Backup} [base] */
  async function compareWith(base) {
    const current = supersede();
    fill(body, note('plain', base ? 'Loading…' : 'Choose the version to compare with.'));
    if (!base) return;
    try {
      const query = { version, backupId, baseDevice: base.deviceId, baseVersion: base.version, baseBackupId: base.backupId };
      const { differences } = await call(devicePath(deviceId, '/backups:compare'), { query, signal: current });
      fill(body, changeList(differences, base, backup));
    } catch (thrown) {
      if (!current.aborted) fill(body, problem(thrown));
    }
  }
}

/** @param {Change[]} changes @param {Backup} base @param {Backup} backup @returns {Content} */
function changeList(changes, base, backup) {
  if (changes.length === 0) return note('plain', 'No value differs.');
  const heading = (/** @type {Backup} */ one) => {
    if (base.deviceId !== backup.deviceId) return `Version ${one.version} of ${one.deviceId}`;
    return base.version === backup.version ? `Version ${one.version} of ${dateTime(one.time)}` : `Version ${one.version}`;
  };
  const lacking = () => h('span', { class: 'muted' }, 'not in this version');
  return table(['Parameter', heading(base), heading(backup)], changes.map((change) => h('tr', {},
    h('td', { title: change.name }, label(change.name)),
    h('td', {}, change.before == null ? lacking() : before(change)),
    h('td', { class: 'strong' }, change.after == null ? lacking() : setting(change.after, change.unit, change.name)))), 'changes');
}

/** @param {Backup} backup */
export function showOmitted({ version, omitted }) {
  openBroadDialog(`What version ${version} lacks`, omittedList('could not be read', omitted), h('footer', {}, closeButton()));
}
