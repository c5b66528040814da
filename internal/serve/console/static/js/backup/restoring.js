// @ts-check
// A restore from its request to its outcome. The tab remembers the ID of its request until the user has seen the outcome,
// so that a closed dialog or a reload leads back to it. Only the dialog that sent the request can send it again.
/** @import {AuditRecord, Content, Device, Operation, RunningRestore} from '../types.js' */
import { asApiError, call, devicePath, sleep } from '../api.js';
import { changeTable } from '../device/change.js';
import { deviceLink, nameWithId } from '../devicelink.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h, patch } from '../dom.js';
import { plural } from '../format.js';
import { outdate } from '../live.js';
import { sendOnce, withRequestId } from '../once.js';
import { changed } from '../plant.js';
import { auditLink, detailOf, leftToDoList, outcomeOf } from '../record.js';
import { button, note, problem, progressBar } from '../widgets.js';
import { inWords } from '../wording.js';
import { restoreSummary, restoreTo } from './running.js';

const POLL_MS = 200;
const RETRY_MS = 2000;

/** @typedef {(refusal?: string) => void} Return leads back to the form, as the user has filled it in */

/** The key of the request to a device whose outcome the user has not seen. @param {string} deviceId @returns {string} */
function keyOf(deviceId) {
  return `hartgate.restore.${deviceId}`;
}

/** @param {Device} device @param {object} fields of the request, without an ID @param {Return} back */
export function startRestore(device, fields, back) {
  const request = withRequestId(fields);
  sessionStorage.setItem(keyOf(device.id), request.requestId);
  void openProgress(device.id, request.requestId, back).send(sendOnce('POST', devicePath(device.id, '/backup:restore'), request));
}

/** For the top of a device's page. @param {Device} device @returns {Content} */
export function restoreNotes(device) {
  const unseen = sessionStorage.getItem(keyOf(device.id));
  const needsReminder = !!unseen && restoreTo(device)?.requestId !== unseen;
  return [
    device.restores.map((restore) => note('warning', restoreSummary(restore), followButton(restore))),
    needsReminder && note('warning', 'You have started a restore to this device, and have not seen its outcome.',
      button('Show the restore', () => openProgress(device.id, unseen).find())),
  ];
}

/** For the overview. @param {Device[]} devices @returns {HTMLElement | false} */
export function restoresPanel(devices) {
  const byId = new Map(devices.flatMap((device) => device.restores).map((restore) => [restore.operationId, restore]));
  return byId.size > 0 && h('section', { class: 'panel steps' },
    h('header', {}, h('h2', {}, `${plural(byId.size, 'restore')} under way`)),
    h('ul', {}, [...byId.values()].map((restore) => h('li', {}, restoreSummary(restore), h('div', { class: 'buttons' }, followButton(restore))))));
}

/** @param {RunningRestore} restore @returns {HTMLElement} */
function followButton({ deviceId, requestId, operationId }) {
  return button('Show the restore', () => openProgress(deviceId, requestId).follow(operationId));
}

/** The running restores are asked first, since one may end in between. @param {string} deviceId @param {string} requestId @returns {Promise<string | undefined>} */
async function operationOf(deviceId, requestId) {
  const running = restoreTo(await call(devicePath(deviceId)));
  if (running?.requestId === requestId) return running.operationId;
  const { records } = await call('audit', { query: { requestId } });
  return records[0]?.id;
}

/**
 * Opens the dialog of a restore, which the caller then has either sent, found by its request, or followed by its operation.
 * @param {string} deviceId @param {string} requestId @param {Return} [back]
 * @returns {{send: (attempt: ReturnType<typeof sendOnce>) => Promise<void>, find: () => Promise<void>, follow: (id: string) => Promise<void>}}
 */
function openProgress(deviceId, requestId, back) {
  const stage = h('div', { tabindex: -1 });
  const dialog = openBroadDialog(`Restore to ${nameWithId(deviceId)}`, stage);
  const signal = closingOf(dialog);
  return { send, find, follow };

  /** @param {Content} content */
  function show(content) {
    fill(stage, content);
    stage.focus({ preventScroll: true });
  }

  /** @param {ReturnType<typeof sendOnce>} attempt @returns {Promise<void>} */
  async function send(attempt) {
    show([progressBar(undefined, 'Starting'), h('footer', {}, closeButton())]);
    const result = await attempt();
    outdate(deviceId);
    if (result.kind === 'answer') await follow(result.answer.id);
    else if (result.kind === 'failed') showOutcome(result.record);
    else if (result.kind === 'refused') showRefusal(result.message);
    else showNoAnswer(result.message, result.canAskAgain && (() => send(attempt)));
  }

  /** @returns {Promise<void>} */
  async function find() {
    show([progressBar(undefined, 'Looking for it'), h('footer', {}, closeButton())]);
    try {
      const id = await operationOf(deviceId, requestId);
      if (id) await follow(id);
      else showRefusal('The gateway has no record of this restore: it was refused, or never arrived. Compare again to see what stands in its way.');
    } catch (thrown) {
      show([h('div', { role: 'alert' }, problem(thrown)), h('footer', {}, closeButton(), button('Try again', find, { class: 'primary' }))]);
    }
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
        if (operation.done) return operation.record ? showOutcome(operation.record) : showRefusal(inWords(operation.error));
        patch(bar, progressBar(operation.progress, 'Restoring, step'));
        patch(trouble);
        await sleep(POLL_MS, signal);
      } catch (thrown) {
        const { status, message } = asApiError(thrown);
        // A restore has its record before its first write, and only a restart forgets one without.
        if (status === 404) return showRefusal('The gateway has no record of this restore, and has probably restarted.');
        patch(trouble, note('warning', h('b', {}, 'Its progress is not known. '), message, ' The console keeps asking.'));
        await sleep(RETRY_MS, signal);
      }
    }
  }

  /** @param {string} message @param {(() => void) | false} askAgain */
  function showNoAnswer(message, askAgain) {
    show([
      h('div', { role: 'alert' }, note('warning', h('b', {}, 'It is not known whether the restore has begun. '), message)),
      askAgain && h('p', {}, 'Asking again is safe: if the request arrived, the gateway tells how it stands and does not restore twice. If it did not, the restore begins now.'),
      h('footer', {}, auditLink(deviceId), closeButton(), askAgain && button('Ask again', askAgain, { class: 'primary' })),
    ]);
  }

  /** @param {string} message */
  function showRefusal(message) {
    if (!dialog.open) return;
    showEnd([h('div', { role: 'alert' }, note('problem', h('b', {}, 'Nothing was written. '), message))]);
    if (back) goBack(message);
  }

  /** @param {AuditRecord} record */
  function showOutcome(record) {
    if (!dialog.open) return;
    const { text, tone, meaning } = outcomeOf(record);
    const isWorthAnotherTry = record.outcome !== 'OUTCOME_APPLIED' && !record.predecessor;
    showEnd([
      h('div', { role: 'alert' }, note(tone, h('b', {}, `${text}. `), meaning, record.detail && h('p', {}, detailOf(record)),
        record.predecessor && h('p', {}, 'It has taken the place of ', deviceLink(record.predecessor), ', and continues its history.'))),
      leftToDoList(record),
      record.changes.length > 0 && h('details', { open: record.leftToDo.length === 0 },
        h('summary', {}, `${plural(record.changes.length, 'setting')}, before and after`), changeTable(record, true)),
    ], back && isWorthAnotherTry && button('Compare again', () => goBack()));
  }

  /** @param {(HTMLElement | false)[]} content @param {HTMLElement | false} [control] */
  function showEnd(content, control) {
    if (sessionStorage.getItem(keyOf(deviceId)) === requestId) sessionStorage.removeItem(keyOf(deviceId));
    outdate(deviceId);
    changed();
    show([content, h('footer', {}, auditLink(deviceId), control, closeButton('Close', 'primary'))]);
  }

  /** @param {string} [refusal] */
  function goBack(refusal) {
    dialog.close();
    back?.(refusal);
  }
}
