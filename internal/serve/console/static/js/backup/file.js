// @ts-check
// Backups as files: saving one, and finding the backups in one that the user has chosen.
/** @import {Backup} from '../types.js' */
import { size } from '../format.js';
import { saveFile } from '../savefile.js';

/** Room for a whole page of versions, indented, in UTF-16. */
const MAX_FILE_BYTES = 16 << 20;
/** The gateway takes requests of up to 1 MiB, and a reason has to fit in too. */
const MAX_BACKUP_BYTES = (1 << 20) - 8192;

/** Its message tells the user what is wrong with the file. */
export class FileError extends Error {}

/** Saves a backup as the body of a request to compare it. @param {Backup} backup */
export function download(backup) {
  const file = new Blob([`${JSON.stringify({ backup }, null, 2)}\n`], { type: 'application/json' });
  const which = backup.version ? `v${backup.version}` : backup.time.replace(/[-:]|\.\d+/g, '');
  const name = [backup.tag.replace(/[^\w-]/g, '_'), backup.deviceId, which].filter(Boolean).join('-');
  saveFile(file, `${name}.json`);
}

/** Fails with a FileError. @param {File} file @returns {Promise<Backup[]>} at least one */
export async function backupsIn(file) {
  if (file.size > MAX_FILE_BYTES) throw new FileError(`The file has ${size(file.size)}, which is too large for a backup. The limit is ${size(MAX_FILE_BYTES)}.`);
  const bytes = await file.arrayBuffer().catch(() => {
    throw new FileError('The file cannot be read. Choose it again.');
  });
  return unwrap(parse(decode(new Uint8Array(bytes)))).map(asBackup);
}

/** JSON begins with an ASCII character, so the first two bytes tell UTF-16 even without a byte-order mark. @param {Uint8Array} bytes @returns {string} */
function encodingOf([first, second]) {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? 'utf-16be' : 'utf-8';
}

/** No code page is guessed, since a wrong guess would write wrong texts to a device. @param {Uint8Array} bytes @returns {string} */
function decode(bytes) {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new FileError('The file is not text in UTF-8 or UTF-16. If it is a backup, save it again as UTF-8.');
  }
}

/** @param {string} text @returns {unknown} */
function parse(text) {
  if (!text.trim()) throw new FileError('The file is empty.');
  try {
    return JSON.parse(text);
  } catch (thrown) {
    throw new FileError(`The file is not JSON, or is cut short. A backup is a .json file, as Download saves it. (${/** @type {Error} */ (thrown).message})`);
  }
}

/** @param {unknown} value @returns {value is Record<string, any>} */
function isObject(value) {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Takes a bare backup, a list of them, and what the API answers or is sent. @param {unknown} content @returns {unknown[]} */
function unwrap(content) {
  if (!isObject(content)) return Array.isArray(content) && content.length > 0 ? content : [content];
  if (Array.isArray(content.backups)) {
    if (content.backups.length === 0) throw new FileError('The file is a list of backups that has none in it.');
    return content.backups;
  }
  if (content.backup) return [content.backup];
  if (typeof content.code === 'number' && content.message) throw new FileError(`The file holds an error instead of a backup: ${String(content.message).slice(0, 300)}`);
  if (content.progress && !content.differences) throw new FileError('The file was saved before the device had been read whole, and holds no backup.');
  return [content];
}

/** Protobuf's JSON may spell a field as device_id or as deviceId, and leave out what is empty. @param {unknown} found @returns {Backup} */
function asBackup(found) {
  if (!isObject(found) || !isObject(found.values)) throw new FileError('The file is JSON, but holds no backup: it has no “values”.');
  const bytes = new Blob([JSON.stringify(found)]).size;
  if (bytes > MAX_BACKUP_BYTES) throw new FileError(`The backup has ${size(bytes)}, which is too large. The gateway takes requests of up to ${size(1 << 20)}.`);
  const fields = Object.entries(found).filter(([, value]) => value !== null)
    .map(([name, value]) => [name.replace(/_([a-z])/g, (_, letter) => letter.toUpperCase()), value]);
  const backup = { deviceId: '', tag: '', model: '', deviceType: 0, version: 0, omitted: {}, ...Object.fromEntries(fields) };
  if (backup.time && Number.isNaN(Date.parse(backup.time))) throw new FileError('The backup’s “time” is not a time such as 2026-03-14T08:00:00Z.');
  if ([backup.deviceId, backup.tag, backup.model].some((text) => typeof text !== 'string')) throw new FileError('The backup’s “deviceId”, “tag” and “model” must be texts.');
  return backup;
}
