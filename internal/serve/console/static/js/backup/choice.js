// @ts-check
// The controls that choose a kept backup: a device, and one of its versions.
/** @import {Backup, BackupPage, Device} from '../types.js' */
import { call, devicePath, latestOnly } from '../api.js';
import { deviceChoice } from '../devicechoice.js';
import { fill, h } from '../dom.js';
import { sentence } from '../format.js';
import { button, field, note, problem } from '../widgets.js';
import { choiceText, isSame } from './naming.js';

const VERSIONS_PER_PAGE = 20;

/**
 * @typedef {object} Options
 * @property {(candidate: Device) => boolean} suits which devices are offered
 * @property {Backup} [successor] the backup whose predecessor is chosen to begin with
 * @property {(backup: Backup | undefined) => void} onchoose is told of none while there is no whole choice
 * @property {AbortSignal} signal
 */

/** @param {Options} options @returns {HTMLElement} */
export function backupChoice({ suits, successor, onchoose, signal }) {
  const versions = h('select', { name: 'version', required: true, onchange: tell });
  const older = button('Older versions', () => load(), { hidden: true });
  const notes = h('div', { role: 'alert' });
  const supersede = latestOnly(signal);
  /** @type {Backup[]} */
  let backups = [];
  let deviceId = '';
  let pageToken = '';
  const devices = deviceChoice('Device', { suits: (d) => !!d.backupTime && suits(d), first: successor?.deviceId, onchoose: chooseDevice, signal });
  if (successor) chooseDevice(successor.deviceId);
  return h('div', {}, h('div', { class: 'pair' }, devices.element, field('Version', h('span', { class: 'with-unit' }, versions, older))), notes);

  /** @returns {void} */
  function tell() {
    onchoose(backups[versions.selectedIndex]);
  }

  /** @param {string} id */
  function chooseDevice(id) {
    supersede();
    deviceId = id;
    pageToken = '';
    backups = [];
    older.hidden = true;
    fill(versions);
    fill(notes);
    tell();
    if (id) void load(id === successor?.deviceId ? successor : undefined);
  }

  /** Adds a page of versions, and further ones until it has the wanted one. @param {Backup} [later] the one before it in the list; the default is the newest */
  async function load(later) {
    const current = supersede();
    const isFirstPage = backups.length === 0;
    try {
      do await addPage(current);
      while (pageToken && later && indexOfWanted(later) < 0);
    } catch (thrown) {
      if (!current.aborted) fill(notes, problem(thrown));
      return;
    }
    if (!isFirstPage) return versions.focus();
    versions.selectedIndex = indexOfWanted(later);
    tell();
  }

  /** A backup that may be of another device is never chosen for the user. @param {Backup} [later] @returns {number} -1 for none */
  function indexOfWanted(later) {
    const after = later ? backups.findIndex((backup) => isSame(backup, later)) : -1;
    if (later && after < 0) return -1;
    return backups.findIndex((backup, index) => index > after && !backup.maybeOtherDevice);
  }

  /** @param {AbortSignal} current */
  async function addPage(current) {
    /** @type {BackupPage} */
    const page = await call(devicePath(deviceId, '/backups'), { query: { pageSize: VERSIONS_PER_PAGE, pageToken }, signal: current });
    backups.push(...page.backups);
    pageToken = page.nextPageToken;
    older.hidden = !pageToken;
    versions.append(...page.backups.map((backup) => h('option', { value: backup.version }, choiceText(backup))));
    fill(notes, backups.length === 0 && note('warning', 'This device has no kept backup. ', sentence(page.caveat)));
  }
}
