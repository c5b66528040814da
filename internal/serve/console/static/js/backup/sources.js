// @ts-check
// The dialogs that find a backup elsewhere for a device: in a file, or among another device's versions.
/** @import {Backup, Device} from '../types.js' */
import { latestOnly } from '../api.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h, patch } from '../dom.js';
import { deviceName } from '../format.js';
import { plant, readingObstacle } from '../plant.js';
import { barredButton, field, leading, note } from '../widgets.js';
import { backupChoice } from './choice.js';
import { FileError, backupsIn } from './file.js';
import { choiceText } from './naming.js';
import { backupFacts, compareBackup, restoreBackup } from './restore.js';
import { restoreObstacle } from './running.js';

/** A backup fits only a device of its own type. @param {Backup} backup @param {Device} device @returns {string} why it does not, or "" */
function misfit({ deviceType, model }, device) {
  if (!device.identity || Number(deviceType) === device.identity.deviceType) return '';
  if (!deviceType) return 'This backup has no “deviceType”, so it is not known which model it fits.';
  const [its, own] = [deviceType, device.identity.deviceType].map((type) => Number(type).toString(16).padStart(4, '0'));
  return `This backup is of another model, “${model}” (${its}). ${deviceName(device)} takes only a backup of “${device.model}” (${own}).`;
}

/**
 * A dialog that describes the chosen backup, and leads on to its comparison or restore.
 * @param {string} title @param {Device} device
 * @returns {{controls: HTMLElement, signal: AbortSignal, offer: (backup?: Backup, fileName?: string) => void}}
 */
function openSourceDialog(title, device) {
  const controls = h('div');
  const about = h('div', { role: 'status' });
  const footer = h('footer');
  const dialog = openBroadDialog(title, controls, about, footer);
  offer();
  return { controls, signal: closingOf(dialog), offer };

  /** @param {Backup} [backup] @param {string} [fileName] */
  function offer(backup, fileName) {
    const unfit = backup ? misfit(backup, device) : 'Choose a backup first';
    const why = restoreObstacle(plant.devices.get(device.id) ?? device);
    const restore = barredButton('Restore…', unfit || why, () => proceed(restoreBackup));
    leading(restore, unfit || why);
    fill(about, backup && [backupFacts(backup), unfit ? note('problem', unfit) : why && note('plain', h('b', {}, 'No restore is possible. '), `${why}.`)]);
    patch(footer, closeButton('Cancel'), barredButton('Compare…', unfit || readingObstacle(device), () => proceed(compareBackup)), restore);

    /** @param {(device: Device, source: import('./restore.js').Source) => void} next */
    function proceed(next) {
      const { deviceId } = /** @type {Backup} */ (backup);
      // The tag and address go along by default only where the gateway itself takes this for a replacement.
      const includeIdentity = (plant.devices.get(device.id) ?? device).nextSteps.some((step) => !!deviceId && step.fromDevice === deviceId);
      dialog.close();
      next(device, { deviceId, backup, fileName, includeIdentity });
    }
  }
}

/** @param {Device} device */
export function useAnotherDevice(device) {
  const { controls, signal, offer } = openSourceDialog(`Another device’s backup for ${deviceName(device)}`, device);
  const suits = (/** @type {Device} */ other) => other.id !== device.id && other.identity?.deviceType === device.identity?.deviceType;
  fill(controls, h('p', { class: 'muted' }, 'The list has the other devices of the same model that have a kept backup.'),
    backupChoice({ suits, onchoose: offer, signal }));
  controls.querySelector('select')?.focus();
}

/** @param {Device} device */
export function useFile(device) {
  const { controls, signal, offer } = openSourceDialog(`A backup file for ${deviceName(device)}`, device);
  const input = h('input', { type: 'file', name: 'file', onchange: read });
  const found = h('div', { role: 'alert' });
  const supersede = latestOnly(signal);
  fill(controls, field('File', input, h('small', {}, 'JSON, as Download saves it or as the API gives it, in UTF-8 or UTF-16')), found);
  input.focus();

  /** @returns {Promise<void>} */
  async function read() {
    const current = supersede();
    const file = input.files?.[0];
    fill(found);
    offer();
    if (!file) return;
    try {
      const backups = await backupsIn(file);
      if (current.aborted) return;
      fill(found, backups.length > 1 && versionField(backups, (backup) => offer(backup, file.name)));
      offer(backups[0], file.name);
    } catch (thrown) {
      if (!(thrown instanceof FileError)) throw thrown;
      if (!current.aborted) fill(found, note('problem', thrown.message));
    }
  }
}

/** @param {Backup[]} backups @param {(backup: Backup) => void} onchoose @returns {HTMLElement} */
function versionField(backups, onchoose) {
  /** @type {HTMLSelectElement} */
  const select = h('select', { name: 'version', onchange: () => onchoose(backups[select.selectedIndex]) },
    backups.map((backup) => h('option', { value: backup.version }, `Version ${choiceText(backup)}`)));
  return field(`The file has ${backups.length} backups`, select);
}
