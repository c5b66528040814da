// @ts-check
// What a device can be told to do.
/** @import {Action, Content, Device, Route} from '../types.js' */
import { call, devicePath } from '../api.js';
import { h, patch } from '../dom.js';
import { deviceName, label, setting } from '../format.js';
import { obstacle, watch } from '../plant.js';
import { barredButton, empty, facts, note, problem, table } from '../widgets.js';
import { propose } from './change.js';
import { commandPanel } from './command.js';
import { inputFor, valuesOf } from './inputs.js';

/** @param {() => Device} device @param {Route} route @returns {Content} */
export function actionsTab(device, { signal }) {
  const body = h('div', {}, empty('Loading…'));
  call(devicePath(device().id, '/actions'), { signal })
    .then(({ actions }) => watch(signal, () => draw(actions)), (thrown) => patch(body, problem(thrown)));
  return body;

  /** @param {Action[]} actions */
  function draw(actions) {
    const barred = obstacle(device(), 'ROLE_WRITER');
    const rows = actions.map((action) => {
      const why = obstacle(device(), action.role);
      return h('tr', { 'data-name': action.name }, h('td', {}, h('b', {}, label(action.name))), h('td', {}, action.text),
        h('td', { class: 'right nowrap' }, barredButton('Run…', why, () => run(device(), action), `Run ${label(action.name)}`), why !== barred && h('small', {}, why)));
    });
    patch(body, h('div', {}, barred && note('plain', h('b', {}, 'Viewing only. '), `${barred}.`)),
      h('section', { class: 'panel' }, rows.length > 0 ? table(['Action', 'What it does', 'Access|right'], rows) : empty('This device has no actions')),
      commandPanel(device()));
  }
}

/** @param {Device} device @param {Action} action */
function run(device, action) {
  const inputs = action.arguments.map(inputFor);
  propose({
    title: `${label(action.name)} on ${deviceName(device)}`, method: 'POST', confirm: 'Run on device',
    path: devicePath(device.id, `/actions/${encodeURIComponent(action.name)}`),
    entry: inputs.length > 0 ? h('div', {}, h('p', {}, `${action.text}.`), inputs.map((input) => input.element)) : undefined,
    body: () => ({ arguments: valuesOf(inputs) }),
    review: (preview) => [
      note('warning', h('b', {}, `${action.text}. `), 'This acts on the device at once.', !action.repeatable && ' It takes effect again each time it is run.'),
      facts(action.arguments.filter(({ name }) => name in preview.arguments).map(({ name, unit }) => [label(name), setting(preview.arguments[name], unit)])),
    ],
  });
}
