// @ts-check
// The logbook that a device keeps itself.
/** @import {Content, Device, Route, Value} from '../types.js' */
import { call, devicePath } from '../api.js';
import { h, patch } from '../dom.js';
import { ABSENT, label, setting } from '../format.js';
import { keepTrying } from '../recovery.js';
import { barredButton, empty, panel, problem, progressBar, table } from '../widgets.js';

/** @param {() => Device} device @param {Route} route @returns {Content} */
export function logbookTab(device, { signal }) {
  const tools = h('div', { class: 'buttons' });
  const body = h('div', {}, empty('Loading…'));
  void keepTrying(signal, async () => {
    const { hasLogbook } = await call(devicePath(device().id, '/actions'), { signal });
    if (!hasLogbook) return patch(body, empty('This device keeps no logbook', 'The Events tab shows what the gateway has recorded of it.'));
    offer();
    patch(body, empty('The logbook has not been read', 'Reading it can take a minute or more, and slows the polling of this loop meanwhile.'));
  }, (thrown) => patch(body, problem(thrown)));
  return panel('Logbook', tools, body);

  /** @returns {void} */
  function offer() {
    patch(tools, h('span'), barredButton('Read logbook', '', read));
  }

  /** @returns {Promise<void>} */
  async function read() {
    try {
      let answer;
      do {
        patch(tools, progressBar(answer?.progress), barredButton('Read logbook', 'It is being read', read));
        answer = await call(devicePath(device().id, '/logbook'), { query: { wait: '1s', refresh: !answer }, signal });
      } while (answer.entries.length === 0 && answer.progress.done < answer.progress.total);
      patch(body, entryTable(answer.entries.reverse()));
    } catch (thrown) {
      patch(body, problem(thrown), empty('The logbook has not been read', 'Press Read logbook to try again.'));
    }
    offer();
  }
}

/** @param {{index: number, deviceTime: string, values: Record<string, Value>}[]} entries @returns {HTMLElement} */
function entryTable(entries) {
  if (entries.length === 0) return empty('The logbook is empty');
  const all = entries.flatMap((entry) => Object.keys(entry.values));
  // JSON keeps no order of fields, so those that most entries have come first.
  const names = [...Map.groupBy(all, String)].sort((a, b) => b[1].length - a[1].length).map(([name]) => name);
  return table(['Entry', 'Time by the device’s clock', ...names.map(label)], entries.map((entry) => h('tr', {},
    h('td', { class: 'muted' }, entry.index), h('td', { class: 'nowrap' }, entry.deviceTime.replace('T', ' ') || ABSENT),
    names.map((name) => h('td', {}, setting(entry.values[name], '', name))))));
}
