// @ts-check
// The audit trail.
/** @import {AuditRecord, Content, Route} from '../types.js' */
import { deviceLink } from '../devicelink.js';
import { openDialog } from '../dialog.js';
import { fill, h } from '../dom.js';
import { dateTime, label, plural } from '../format.js';
import { pagedList } from '../pagedlist.js';
import { OUTCOMES, changeLine, commandLines, leftToDo, leftToDoList, namedValues, outcomeOf } from '../record.js';
import { button, empty, facts, field, form, href, remember, table } from '../widgets.js';

/** A restore can have hundreds of changes; the rest are in the record's dialog. */
const CHANGES_SHOWN = 5;

/** @param {Route} route @returns {Content} */
export function auditPage({ query, signal }) {
  const inputs = {
    device: h('input', { name: 'device', type: 'search', placeholder: 'Tag or ID' }),
    actor: h('input', { name: 'actor', placeholder: 'Token name' }),
    outcome: h('select', { name: 'outcome' }, h('option', { value: '' }, 'Any'),
      Object.entries(OUTCOMES).map(([value, { text }]) => h('option', { value }, text))),
    from: h('input', { name: 'from', type: 'datetime-local', max: '9999-12-31T23:59' }),
    until: h('input', { name: 'until', type: 'datetime-local', max: '9999-12-31T23:59' }),
  };
  for (const [name, input] of Object.entries(inputs)) input.value = query.get(name) ?? '';
  const results = h('section', { class: 'panel' });
  const filters = form(load, field('Device', inputs.device), field('Actor', inputs.actor), field('Outcome', inputs.outcome),
    field('From', inputs.from), field('Until', inputs.until),
    h('div', { class: 'buttons' }, h('button', { class: 'primary' }, 'Filter'), button('Clear', () => { filters.reset(); load(); })));
  filters.className = 'filters';
  let superseded = new AbortController();
  document.title = 'Audit trail · hartgate';
  load();
  return [
    h('div', { class: 'heading' }, h('div', {}, h('h1', {}, 'Audit trail'), h('p', { class: 'muted' }, 'Who changed what, when and why, newest first'))),
    filters, results,
  ];

  /** @returns {void} */
  function load() {
    const chosen = Object.fromEntries(Object.entries(inputs).map(([name, input]) => [name, input.value.trim()]));
    remember(chosen);
    superseded.abort();
    superseded = new AbortController();
    const filter = {
      deviceId: chosen.device, actor: chosen.actor, outcome: chosen.outcome, pageSize: 50,
      startTime: chosen.from && new Date(chosen.from).toISOString(), endTime: chosen.until && new Date(chosen.until).toISOString(),
    };
    fill(results, pagedList('audit', filter, AbortSignal.any([signal, superseded.signal]), ({ records }) => {
      if (records.length > 0) return table(['Time', 'Device', 'Change', 'Actor and reason', 'Outcome'], records.map(row), 'audit');
      return Object.values(chosen).some(Boolean) ? empty('No record matches', 'Device and actor must be given in full.')
        : empty('Nothing has been changed yet', 'Every write and action is recorded here, and so is a change made at a device.');
    }));
  }
}

/** @param {AuditRecord} record @returns {string} */
function actor(record) {
  return record.actor || (record.kind === 'AUDIT_KIND_OBSERVATION' ? 'At the device or another host' : 'No valid token');
}

/** @param {AuditRecord} record of a restore @returns {Content} */
function backupName({ backupDevice, backupVersion }) {
  return [backupVersion ? `backup version ${backupVersion}` : 'a backup', backupDevice && [' of ', deviceLink(backupDevice, 'backups')]];
}

/** @param {AuditRecord} record @param {number} limit @returns {Content} */
function subject(record, limit) {
  const more = record.changes.length - limit;
  return [
    record.kind === 'AUDIT_KIND_RESTORE' && h('div', {}, 'Restore of ', backupName(record)),
    record.predecessor ? h('div', {}, 'Predecessor: ', deviceLink(record.predecessor))
      : record.kind === 'AUDIT_KIND_PREDECESSOR' && h('div', {}, record.outcome === 'OUTCOME_APPLIED' ? 'Predecessor: none' : 'Setting of the predecessor'),
    record.action && h('div', {}, 'Action ', h('b', {}, label(record.action)), ' ', namedValues(record.arguments)),
    record.changes.slice(0, limit).map(changeLine),
    more > 0 && h('small', {}, `and ${plural(more, 'more change')}`),
  ];
}

/** @param {AuditRecord} record @returns {HTMLElement} */
function row(record) {
  const { text, tone } = outcomeOf(record);
  const left = leftToDo(record).length;
  return h('tr', {},
    h('td', {}, button(dateTime(record.time), () => showRecord(record), { class: 'link', title: 'Show the whole record' })),
    h('td', { class: 'nowrap' }, record.deviceId && h('a', { class: 'tag', href: href('devices', record.deviceId) }, record.tag || record.deviceId), h('small', {}, record.loop)),
    h('td', {}, subject(record, CHANGES_SHOWN), record.kind === 'AUDIT_KIND_COMMAND' && commandLines(record), h('small', {}, record.detail)),
    h('td', {}, h('b', {}, actor(record)), h('div', {}, record.reason)),
    h('td', {}, h('span', { class: `chip ${tone}` }, text),
      left > 0 && h('div', {}, button(`${left} left to do`, () => showRecord(record), { class: 'link' }))));
}

/** @param {AuditRecord} record */
export function showRecord(record) {
  const { text, meaning } = outcomeOf(record);
  const hasSubject = record.action || record.changes.length > 0 || ['AUDIT_KIND_RESTORE', 'AUDIT_KIND_PREDECESSOR'].includes(record.kind);
  const dialog = openDialog('Audit record', facts([
    ['Time', dateTime(record.time)], ['Device', `${record.tag} ${record.deviceId}`.trim()], ['Actor', actor(record)], ['From', record.source],
    ['Reason', record.reason], ['Outcome', `${text}. ${meaning}`], ['Detail', record.detail],
  ]), leftToDoList(record), facts([
    ['Change', hasSubject && subject(record, Infinity)], ['Results', namedValues(record.results)],
    ['Sent', record.commands.length > 0 && commandLines(record)], ['Record', h('code', {}, record.id)],
  ]), h('footer', {}, button('Close', () => dialog.close())));
  dialog.classList.toggle('broad', leftToDo(record).length > 0);
  // A restore's record is long, and the browser would scroll to whichever control comes first.
  dialog.scrollTop = 0;
}
