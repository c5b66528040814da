// @ts-check
// The control that chooses a device, which may be a retired one.
/** @import {Device} from './types.js' */
import { list } from './api.js';
import { fill, h } from './dom.js';
import { deviceName, naturally } from './format.js';
import { isSilent } from './health.js';
import { field, problem } from './widgets.js';

/** The option for a device that is not offered, such as one whose backups another gateway has put into PostgreSQL. */
const OTHER = ' ';

/**
 * @typedef {object} Options
 * @property {(candidate: Device) => boolean} suits which devices are offered
 * @property {string} [first] the ID of the one that is chosen to begin with
 * @property {(id: string) => void} [onchoose]
 * @property {AbortSignal} [signal]
 */

/** @param {string} name @param {Options} options @returns {{element: HTMLElement, value: () => string}} whose value is an ID or a tag */
export function deviceChoice(name, { suits, first = '', onchoose, signal }) {
  const select = h('select', { name: 'device', required: true, onchange: choose }, h('option', { value: first }, 'Loading…'));
  const typed = h('input', {
    name: 'other', placeholder: 'Its ID or tag', 'aria-label': 'ID or tag', autocomplete: 'off', spellcheck: 'false', pattern: '.*\\S.*', hidden: true,
    onchange: () => onchoose?.(value()),
  });
  const notes = h('div');
  void load();
  return { element: h('div', {}, field(name, select, typed), notes), value };

  /** @returns {string} */
  function value() {
    return select.value === OTHER ? typed.value.trim() : select.value;
  }

  /** @returns {void} */
  function choose() {
    typed.hidden = select.value !== OTHER;
    typed.required = !typed.hidden;
    onchoose?.(value());
  }

  /** @returns {Promise<void>} */
  async function load() {
    /** @type {Device[]} */
    let offered = [];
    try {
      offered = (await list('devices', 'devices', { query: { showRetired: true }, signal })).filter((d) => d.id === first || suits(d));
    } catch (thrown) {
      fill(notes, problem(thrown));
    }
    // A device that is out of service is the likelier choice.
    offered.sort((a, b) => Number(a.online) - Number(b.online) || naturally(deviceName(a), deviceName(b)));
    fill(select,
      !offered.some((d) => d.id === first) && h('option', { value: first }, first || (offered.length > 0 ? 'Choose…' : 'None fits')),
      offered.map((d) => h('option', { value: d.id }, describe(d))),
      h('option', { value: OTHER }, 'Another, by its ID or tag…'));
    select.value = first;
  }
}

/** @param {Device} device @returns {string} */
function describe(device) {
  const standing = device.retired ? 'retired' : isSilent(device) && 'not answering';
  return [device.tag ? `${device.tag} (${device.id})` : device.id, device.loop, standing].filter(Boolean).join(', ');
}
