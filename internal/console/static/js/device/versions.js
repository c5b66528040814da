// @ts-check
// What can be done with one kept backup without a device: showing what changed in it, and saving it.
/** @import {Backup, Change, Content} from '../types.js' */
import { call, devicePath } from '../api.js';
import { openDialog } from '../dialog.js';
import { fill, h } from '../dom.js';
import { label, setting } from '../format.js';
import { before } from '../record.js';
import { saveFile } from '../savefile.js';
import { button, note, problem, table } from '../widgets.js';
import { omittedList } from './comparison.js';

/** @param {Backup} backup @returns {Promise<void>} */
export async function showChanges({ deviceId, version }) {
  const body = h('div', {}, note('plain', 'Loading…'));
  const dialog = openDialog(`What changed in version ${version}`, body, h('footer', {}, button('Close', () => dialog.close())));
  dialog.classList.add('broad');
  try {
    const { differences, baseVersion } = await call(devicePath(deviceId, '/backups:compare'), { query: { version } });
    fill(body, changeList(differences, baseVersion, version));
  } catch (thrown) {
    fill(body, problem(thrown));
  }
}

/** @param {Change[]} changes @param {number} baseVersion @param {number} version @returns {Content} */
function changeList(changes, baseVersion, version) {
  if (changes.length === 0) return note('plain', `No value differs from version ${baseVersion}.`);
  const lacking = () => h('span', { class: 'muted' }, 'not in this version');
  return table(['Parameter', `Version ${baseVersion}`, `Version ${version}`], changes.map((change) => h('tr', {},
    h('td', { title: change.name }, label(change.name)),
    h('td', {}, change.before == null ? lacking() : before(change)),
    h('td', { class: 'strong' }, change.after == null ? lacking() : setting(change.after, change.unit)))), 'changes');
}

/** @param {Backup} backup */
export function showOmitted({ version, omitted }) {
  const dialog = openDialog(`What version ${version} lacks`, omittedList('could not be read', omitted), h('footer', {}, button('Close', () => dialog.close())));
  dialog.classList.add('broad');
}

/** Saves a backup as the body of a request to compare it. @param {Backup} backup */
export function download(backup) {
  const file = new Blob([`${JSON.stringify({ backup }, null, 2)}\n`], { type: 'application/json' });
  const name = [backup.tag.replace(/[^\w-]/g, '_'), backup.deviceId, `v${backup.version}`].filter(Boolean).join('-');
  saveFile(file, `${name}.json`);
}
