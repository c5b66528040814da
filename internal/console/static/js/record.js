// @ts-check
// An audit record in words, for the audit trail and for the outcome of a change.
/** @import {AuditRecord, Change, Content, Value} from './types.js' */
import { h } from './dom.js';
import { label, setting } from './format.js';

/** @type {Record<string, {text: string, tone: 'plain' | 'warning' | 'problem', meaning: string}>} */
export const OUTCOMES = {
  OUTCOME_APPLIED: { text: 'Applied', tone: 'plain', meaning: 'The device has done it.' },
  OUTCOME_PARTIAL: { text: 'Partly applied', tone: 'warning', meaning: 'The device has done only some of it.' },
  OUTCOME_REJECTED: { text: 'Rejected', tone: 'problem', meaning: 'Nothing was changed.' },
  OUTCOME_DENIED: { text: 'Denied', tone: 'problem', meaning: 'Nothing was sent to the device.' },
  OUTCOME_UNKNOWN: { text: 'Unknown', tone: 'warning', meaning: 'It may or may not have been done. Check the device before you try again.' },
  OUTCOME_OBSERVED: { text: 'Observed', tone: 'plain', meaning: 'The change was made at the device or by another host.' },
  OUTCOME_PENDING: { text: 'Under way', tone: 'warning', meaning: 'The audit trail will show how it ends.' },
};

/** @param {AuditRecord} record @returns {typeof OUTCOMES[string]} */
export function outcomeOf(record) {
  return OUTCOMES[record.outcome] ?? OUTCOMES.OUTCOME_UNKNOWN;
}

/** @param {Change} change @returns {string} */
export function before(change) {
  return setting(change.before, change.unitBefore || change.unit);
}

/** Never shows a request as if the device held it. @param {Change} change @returns {HTMLElement} */
export function changeLine(change) {
  const { name, requested, after, unit } = change;
  return h('div', { class: 'change' }, h('code', {}, name), ' ',
    after == null ? change.before != null && `was ${before(change)}`
      : after === change.before && !change.unitBefore ? `stays ${before(change)}`
        : [h('span', { class: 'muted' }, before(change)), ' → ', h('b', {}, setting(after, unit))],
    requested != null && requested !== after && h('span', { class: 'muted' }, ` (requested: ${setting(requested, unit)})`));
}

/** @param {Record<string, Value>} values @returns {string} */
export function namedValues(values) {
  return Object.entries(values).map(([name, value]) => `${label(name)}: ${setting(value)}`).join(', ');
}

/** @param {AuditRecord} record @returns {Content} */
export function commandLines({ commands }) {
  return commands.map((sent) => h('div', {}, `Command ${sent.command} `, h('code', {}, sent.request), ' → ',
    sent.responseCode === undefined ? 'no reply' : `${sent.responseText} (${sent.responseCode})`));
}
