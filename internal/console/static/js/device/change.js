// @ts-check
// The dialog that every change goes through: enter, review with a reason, and the outcome.
/** @import {AuditRecord, Content} from '../types.js' */
import { asApiError, call, newRequestId } from '../api.js';
import { openDialog } from '../dialog.js';
import { fill, h } from '../dom.js';
import { label, setting } from '../format.js';
import { before, namedValues, outcomeOf } from '../record.js';
import { button, facts, field, form, href, note, problem, reasonInput, table } from '../widgets.js';

/**
 * @typedef {object} Proposal
 * @property {string} title
 * @property {string} method
 * @property {string} path
 * @property {HTMLElement} [entry] the controls; without any, the dialog opens on the review
 * @property {() => object} body what the controls hold
 * @property {(preview: AuditRecord) => Content} [review] of the gateway's preview
 * @property {Content} [summary] of a change that has no preview
 * @property {string} confirm the words on the last button
 * @property {boolean} [isRecordOnly] nothing goes to a device, and the gateway has no preview of it
 * @property {() => void} [done] called once something may have changed
 */

/** @param {Proposal} proposal */
export function propose({ title, method, path, entry, body, review, summary, confirm, isRecordOnly, done }) {
  const stage = h('div', { tabindex: -1 });
  const messages = h('div', { role: 'alert' });
  const reason = reasonInput();
  const dialog = openDialog(title, stage);
  dialog.oncancel = (event) => {
    if (dialog.hasAttribute('data-sending')) event.preventDefault(); // the outcome must be seen
  };
  enter();
  if (!entry && !isRecordOnly) void preview();

  /** @param {Content} content */
  function show(content) {
    fill(messages);
    fill(stage, content);
    /** @type {HTMLElement | null} */
    const first = stage.querySelector('input, select, .primary');
    (first ?? stage).focus();
    if (first instanceof HTMLInputElement) first.select();
  }

  /** @param {string} [text] @param {string} [kind] @returns {HTMLElement} */
  function closer(text = 'Cancel', kind) {
    return button(text, () => dialog.close(), { class: kind });
  }

  /** @returns {void} */
  function enter() {
    if (isRecordOnly) return askReason(body(), summary);
    show(form(preview, entry, messages, h('footer', {}, closer(), h('button', { class: 'primary' }, 'Preview'))));
  }

  /** @returns {Promise<void>} */
  async function preview() {
    const entered = body();
    show([note('plain', 'Checking. Nothing is changed yet…'), h('footer', {}, closer())]);
    try {
      /** @type {AuditRecord} */
      const record = await call(path, { method, body: { ...entered, validateOnly: true } });
      // What was reviewed is what gets replaced: the gateway refuses if someone else came between.
      const held = record.changes.filter((c) => c.requested != null && c.before != null).map((c) => [c.name, c.before]);
      const expected = method === 'PATCH' ? Object.fromEntries(held) : undefined;
      askReason({ ...entered, expected }, review?.(record), record.detail && note('warning', record.detail));
    } catch (thrown) {
      enter();
      fill(messages, problem(thrown));
    }
  }

  /** @param {object} request @param {Content[]} reviewed */
  function askReason(request, ...reviewed) {
    show(form(() => send({ ...request, reason: reason.value.trim(), requestId: newRequestId() }),
      ...reviewed, field('Reason, for the audit trail', reason),
      h('footer', {}, closer(), entry && button('Back', enter), h('button', { class: 'primary' }, confirm))));
  }

  /** @param {object} request @param {boolean} [again] whether it may have arrived before */
  async function send(request, again = false) {
    dialog.toggleAttribute('data-sending', true);
    show(note('plain', isRecordOnly ? 'Recording…' : 'Sending to the device, and reading it back…'));
    try {
      showOutcome(await call(path, { method, body: request }));
    } catch (thrown) {
      const { record, status, message } = asApiError(thrown);
      if (record) showOutcome(record);
      else if (again || status === 0 || status >= 499) showNoAnswer(request, message);
      else show([note('problem', h('b', {}, 'Not sent. '), message), h('footer', {}, button('Back', enter), closer('Close', 'primary'))]);
    }
    dialog.toggleAttribute('data-sending', false);
    done?.();
  }

  /** @param {object} request with its ID, which makes repeating it safe @param {string} message */
  function showNoAnswer(request, message) {
    show([
      note('warning', h('b', {}, 'The outcome is not known. '), message),
      h('p', {}, 'Asking again is safe: if the request arrived, the gateway tells how it ended and does not send it twice.'),
      h('footer', {}, closer('Close'), button('Ask again', () => send(request, true), { class: 'primary' })),
    ]);
  }

  /** @param {AuditRecord} record */
  function showOutcome(record) {
    const { text, tone, meaning } = outcomeOf(record);
    const results = namedValues(record.results);
    show([
      h('div', { role: 'alert' }, note(tone, h('b', {}, `${text}. `), meaning, record.detail && h('p', {}, record.detail))),
      record.changes.length > 0 && changeTable(record, true),
      results && facts([['Results', results]]),
      h('footer', {}, h('a', { href: `${href('audit')}?device=${record.deviceId}` }, 'Show in the audit trail'), closer('Close', 'primary')),
    ]);
  }
}

/** @param {AuditRecord} record @param {boolean} sent @returns {HTMLElement} */
export function changeTable({ changes }, sent) {
  return table(['Parameter', 'Before', 'Requested', ...sent ? ['Device now holds'] : []], changes.map((change) => h('tr', {},
    h('td', {}, label(change.name)),
    h('td', {}, before(change)),
    h('td', { class: !sent && 'strong' }, change.requested == null ? h('span', { class: 'muted' }, 'side effect') : setting(change.requested, change.unit)),
    sent && h('td', { class: 'strong' }, change.after == null ? h('span', { class: 'muted' }, 'not read back') : setting(change.after, change.unit)))), 'changes');
}
