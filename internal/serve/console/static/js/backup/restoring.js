// @ts-check
// A restore from its request to its outcome. The request stays in the tab's session storage until the user has
// seen the outcome, so that a closed dialog, a reload or a lost answer leads back to the same restore.
/** @import {AuditRecord, Content, Device, Operation} from '../types.js' */
import { asApiError, call, devicePath, sleep } from '../api.js';
import { changeTable } from '../device/change.js';
import { deviceLink } from '../devicelink.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h, patch } from '../dom.js';
import { deviceName, plural } from '../format.js';
import { sendOnce, withRequestId } from '../once.js';
import { changed, plant } from '../plant.js';
import { auditLink, leftToDoList, outcomeOf } from '../record.js';
import { button, note, progressBar } from '../widgets.js';

const POLL_MS = 200;
const RETRY_MS = 2000;

/** @typedef {{request: {requestId: string}, operationId?: string}} Attempt which has the operation's ID once the gateway has answered */

/** The gateway knows a repeated request only from the same caller, so each caller has attempts of its own. @param {Device} device @returns {string} */
function keyOf(device) {
  return `hartgate.restore.${device.id}.${plant.status?.caller.name ?? ''}`;
}

/** @param {string} key @returns {Attempt | null} */
function recall(key) {
  return JSON.parse(sessionStorage.getItem(key) ?? 'null');
}

/** @param {string} key @param {Attempt | null} attempt */
function keep(key, attempt) {
  if (attempt) sessionStorage.setItem(key, JSON.stringify(attempt));
  else sessionStorage.removeItem(key);
  changed();
}

/** @param {Device} device @param {object} request without an ID */
export function startRestore(device, request) {
  const attempt = { request: withRequestId(request) };
  keep(keyOf(device), attempt);
  openProgress(device, attempt, true);
}

/** Opens the restore whose outcome the user has not seen. @param {Device} device @returns {boolean} whether there is one */
export function resumeRestore(device) {
  const attempt = recall(keyOf(device));
  if (attempt) openProgress(device, attempt, false);
  return !!attempt;
}

/** @param {Device} device @returns {HTMLElement | false} */
export function restoreReminder(device) {
  return !!recall(keyOf(device))
    && note('warning', 'You have started a restore to this device, and have not seen its outcome.', button('Show the restore', () => resumeRestore(device)));
}

/** @param {Device} device @param {Attempt} attempt @param {boolean} isNew whether its request has yet to be sent */
function openProgress(device, { request, operationId }, isNew) {
  const key = keyOf(device);
  const stage = h('div', { tabindex: -1 });
  const dialog = openBroadDialog(`Restore to ${deviceName(device)}`, stage);
  const signal = closingOf(dialog);
  const attempt = sendOnce('POST', devicePath(device.id, '/backup:restore'), request, !isNew);
  if (operationId) void follow(operationId);
  else if (isNew) void send();
  else showNoAnswer('The gateway’s answer has not come.');

  /** @param {Content} content */
  function show(content) {
    fill(stage, content);
    stage.focus({ preventScroll: true });
  }

  /** @returns {Promise<void>} */
  async function send() {
    show(progressBar(undefined, 'Starting'));
    const result = await attempt();
    if (result.kind === 'failed') return showOutcome(result.record);
    if (result.kind !== 'answer') return result.kind === 'unknown' ? showNoAnswer(result.message, result.canAskAgain) : showFailure(result.message);
    const { id } = result.answer;
    // The user may have gone on to another restore while this answer was on its way.
    if (recall(key)?.request.requestId === request.requestId) keep(key, { request, operationId: id });
    await follow(id);
  }

  /** Only reads, so it goes on by itself through a lost connection. @param {string} id @returns {Promise<void>} */
  async function follow(id) {
    const bar = h('div', {}, progressBar(undefined, 'Restoring'));
    const trouble = h('div', { role: 'alert' });
    show([bar, trouble, h('p', { class: 'muted' }, 'The restore goes on if you close this. The device’s page leads back to it.'), h('footer', {}, closeButton())]);
    while (!signal.aborted) {
      try {
        /** @type {Operation} */
        const operation = await call(`operations/${encodeURIComponent(id)}`, { query: { wait: '1s' }, signal });
        if (operation.done) return operation.record ? showOutcome(operation.record) : showFailure(operation.error);
        patch(bar, progressBar(operation.progress, 'Restoring, step'));
        patch(trouble);
        await sleep(POLL_MS, signal);
      } catch (thrown) {
        const { status, message } = asApiError(thrown);
        // A restore has its record before its first write, and only a restart forgets one without.
        if (status === 404) return showFailure('The gateway has no record of this restore, and has probably restarted.');
        patch(trouble, note('warning', h('b', {}, 'Its progress is not known. '), message, ' The console keeps asking.'));
        await sleep(RETRY_MS, signal);
      }
    }
  }

  /** @param {string} message @param {boolean} [canAskAgain] */
  function showNoAnswer(message, canAskAgain = true) {
    show([
      h('div', { role: 'alert' }, note('warning', h('b', {}, 'It is not known whether the restore has begun. '), message)),
      canAskAgain && h('p', {}, 'Asking again is safe: if the request arrived, the gateway tells how it stands and does not restore twice. If it did not, the restore begins now.'),
      h('footer', {}, auditLink(device.id), button('Forget this request', forget), closeButton(), canAskAgain && button('Ask again', send, { class: 'primary' })),
    ]);
  }

  /** @returns {void} */
  function forget() {
    keep(key, null);
    dialog.close();
  }

  /** @param {string} message */
  function showFailure(message) {
    showEnd([h('div', { role: 'alert' }, note('problem', h('b', {}, 'Nothing was written. '), message))]);
  }

  /** @param {AuditRecord} record */
  function showOutcome(record) {
    const { text, tone, meaning } = outcomeOf(record);
    showEnd([
      h('div', { role: 'alert' }, note(tone, h('b', {}, `${text}. `), meaning, record.detail && h('p', {}, record.detail),
        record.predecessor && h('p', {}, 'It has taken the place of ', deviceLink(record.predecessor), ', and continues its history.'))),
      leftToDoList(record),
      record.changes.length > 0 && h('details', { open: record.leftToDo.length === 0 },
        h('summary', {}, `${plural(record.changes.length, 'setting')}, before and after`), changeTable(record, true)),
    ]);
  }

  /** @param {(HTMLElement | false)[]} content */
  function showEnd(content) {
    if (!dialog.open) return;
    keep(key, null);
    show([content, h('footer', {}, auditLink(device.id), closeButton())]);
  }
}
