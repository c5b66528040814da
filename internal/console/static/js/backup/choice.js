// @ts-check
// The controls that choose a kept backup: a device, and one of its versions.
/** @import {Backup, BackupPage, Device} from '../types.js' */
import { call, devicePath, latestOnly } from '../api.js';
import { deviceChoice } from '../devicechoice.js';
import { fill, h } from '../dom.js';
import { dateTime, sentence } from '../format.js';
import { button, field, note, problem } from '../widgets.js';

const VERSIONS_PER_PAGE = 20;

/**
 * @typedef {object} Options
 * @property {(candidate: Device) => boolean} suits which devices are offered
 * @property {{deviceId: string, version: number}} [first] what is chosen to begin with
 * @property {(backup: Backup | undefined) => void} onchoose is told of none while there is no whole choice
 * @property {AbortSignal} signal
 */

/** @param {Options} options @returns {HTMLElement} */
export function backupChoice({ suits, first, onchoose, signal }) {
  const versions = h('select', { name: 'version', required: true, onchange: tell });
  const older = button('Older versions', () => load(), { hidden: true });
  const notes = h('div', { role: 'alert' });
  const supersede = latestOnly(signal);
  /** @type {Backup[]} */
  let backups = [];
  let deviceId = '';
  let pageToken = '';
  const devices = deviceChoice('Device', { suits: (d) => !!d.backupTime && suits(d), first: first?.deviceId, onchoose: chooseDevice, signal });
  if (first) chooseDevice(first.deviceId);
  return h('div', {}, h('div', { class: 'pair' }, devices.element, field('Version', h('span', { class: 'with-unit' }, versions, older))), notes);

  /** @returns {void} */
  function tell() {
    onchoose(backups.find((backup) => String(backup.version) === versions.value));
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
    if (id) void load(id === first?.deviceId ? first.version : undefined);
  }

  /** Adds a page of versions, and further ones until it has the wanted one. @param {number} [wanted] zero for none; the default is the newest */
  async function load(wanted) {
    const current = supersede();
    const isFirstPage = backups.length === 0;
    try {
      do await addPage(current);
      while (pageToken && wanted && backups.every((backup) => backup.version > wanted));
    } catch (thrown) {
      if (!current.aborted) fill(notes, problem(thrown));
      return;
    }
    if (!isFirstPage) return versions.focus();
    if (wanted !== undefined) versions.value = String(wanted);
    tell();
  }

  /** @param {AbortSignal} current */
  async function addPage(current) {
    /** @type {BackupPage} */
    const page = await call(devicePath(deviceId, '/backups'), { query: { pageSize: VERSIONS_PER_PAGE, pageToken }, signal: current });
    backups.push(...page.backups);
    pageToken = page.nextPageToken;
    older.hidden = !pageToken;
    versions.append(...page.backups.map(({ version, time }) => h('option', { value: version }, `${version}, of ${dateTime(time)}`)));
    fill(notes, backups.length === 0 && note('warning', 'This device has no kept backup. ', sentence(page.caveat)));
  }
}
