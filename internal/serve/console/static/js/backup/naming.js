// @ts-check
// How kept backups are told apart, since a version number can occur twice.
/** @import {Backup} from '../types.js' */
import { dateTime } from '../format.js';
import { plant } from '../plant.js';

export const MAYBE_OTHER_DEVICE = 'maybe of another device with this ID';

/** @param {Backup} backup @param {Backup} [other] @returns {boolean} */
export function isSame(backup, other) {
  return backup.backupId === other?.backupId && backup.version === other?.version;
}

/** Names the gateway that took a backup, unless it is this one. @param {Backup} backup @returns {string} */
export function originOf({ gateway, maybeOtherDevice }) {
  if (!gateway || gateway === plant.status?.name) return '';
  return maybeOtherDevice ? `by ${gateway}, ${MAYBE_OTHER_DEVICE}` : `by ${gateway}`;
}

/** A backup's entry in a list to choose from. @param {Backup} backup @returns {string} */
export function choiceText(backup) {
  return [backup.version, `of ${dateTime(backup.time)}`, originOf(backup)].filter(Boolean).join(', ');
}
