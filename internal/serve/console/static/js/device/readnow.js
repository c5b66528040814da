// @ts-check
// Reads variables fresh from the wire, ahead of polling.
/** @import {Device, Variable} from '../types.js' */
import { call, devicePath, latestOnly } from '../api.js';
import { closeButton, closingOf, openBroadDialog } from '../dialog.js';
import { fill, h } from '../dom.js';
import { clock, deviceName, enumWord, label, sentence, setting } from '../format.js';
import { readingObstacle } from '../plant.js';
import { onReconnection } from '../recovery.js';
import { barredButton, button, field, problem, progressBar, table } from '../widgets.js';

/** @param {Device} device @returns {HTMLElement} */
export function readNowButton(device) {
  return barredButton('Read now', readingObstacle(device), () => readNow(device));
}

/** @param {Device} device */
function readNow(device) {
  const names = new Set([...device.variables.map(({ name }) => name), 'loop_current']);
  const choice = h('select', { name: 'variable', onchange: read }, h('option', { value: '' }, 'All'),
    [...names].map((name) => h('option', { value: name }, label(name))));
  const stage = h('div');
  const dialog = openBroadDialog(`Fresh values of ${deviceName(device)}`, field('Variables', choice), stage,
    h('footer', {}, closeButton(), button('Read again', read, { class: 'primary' })));
  const closed = closingOf(dialog);
  const supersede = latestOnly(closed);
  onReconnection(closed, () => stage.querySelector('.problem') && read());
  void read();

  /** @returns {Promise<void>} */
  async function read() {
    const signal = supersede();
    fill(stage, progressBar(undefined, 'Asking the device'));
    try {
      const { variables } = await call(devicePath(device.id, '/variables:read'), { query: { names: choice.value }, signal });
      fill(stage, table(['Variable', 'Value', 'Quality', 'Read at'], variables.map(row), 'changes'));
    } catch (thrown) {
      if (!signal.aborted) fill(stage, h('div', { role: 'alert' }, problem(thrown)));
    }
  }
}

/** @param {Variable} variable @returns {HTMLElement} */
function row({ name, slot, value, unit, quality, limit, time }) {
  const word = enumWord(quality, 'QUALITY_');
  const limited = { LIMIT_LOW: 'At its low limit', LIMIT_HIGH: 'At its high limit', LIMIT_CONSTANT: 'Held' }[limit];
  return h('tr', {},
    h('td', {}, label(name), slot && slot !== name && h('span', { class: 'muted' }, ` · ${label(slot)}`)),
    h('td', { class: 'strong' }, setting(value, unit)),
    h('td', {}, h('span', { class: `chip ${word}` }, sentence(word)), limited && h('small', {}, limited)),
    h('td', { class: 'muted' }, time && clock(time)));
}
