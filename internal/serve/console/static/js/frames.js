// @ts-check
// The latest frames on a loop, decoded.
/** @import {Content, Frame} from './types.js' */
import { call, repeat } from './api.js';
import { h, patch } from './dom.js';
import { clock, deviceName, label, measurement, setting, spacedHex } from './format.js';
import { plant } from './plant.js';
import { button, checkField, empty, panel, problem, table } from './widgets.js';

/** @type {Record<string, string>} */
const SOURCES = { request: '→ Request', reply: '← Reply', late_reply: '← Late reply', burst: '← Burst' };

/** @type {Record<string, string>} */
const UNITS = { loopCurrent: ' mA', percentOfRange: ' %', damping: ' s' };

/** The fields that have a place of their own in a row, or would only crowd it. */
const PLACED = new Set(['kind', 'master', 'burst', 'pollAddress', 'longAddress', 'command', 'commandName', 'responseCode',
  'responseClass', 'responseText', 'deviceStatus', 'statusFlags', 'data', 'variables', 'inner', 'problem', 'deviceTime']);

/** @param {string} loop @param {AbortSignal} signal @returns {HTMLElement} */
export function framesPanel(loop, signal) {
  const body = h('div', { class: 'frames', tabindex: 0, role: 'region', 'aria-label': 'Latest frames' }, empty('Loading…'));
  /** @type {Frame[]} */
  let frames = [];
  let paused = false;
  const bytes = h('input', { type: 'checkbox', onchange: draw });
  const pause = button('Pause', () => {
    paused = !paused;
    patch(pause, paused ? 'Resume' : 'Pause');
  });
  void repeat(2000, signal, async () => {
    if (paused) return;
    try {
      const answer = await call(`loops/${encodeURIComponent(loop)}/frames`, { signal });
      if (paused) return;
      frames = answer.frames.reverse();
      draw();
    } catch (thrown) {
      patch(body, problem(thrown));
    }
  });
  return panel('Latest frames', h('div', { class: 'buttons' }, checkField(bytes, 'Show bytes'), pause), body);

  /** @returns {void} */
  function draw() {
    const names = new Map([...plant.devices.values()].filter((d) => d.loop === loop).map((d) => [longAddress(d.id), deviceName(d)]));
    patch(body, frames.length === 0 ? empty('No frames yet', 'Nothing has been sent or heard on this loop.')
      : table(['Time', 'Direction', 'Device', 'Command', 'Content'], frames.map((frame) => row(frame, names, bytes.checked))));
  }
}

/** On the wire, the top two bits of an ID give way to the master and burst bits. @param {string} id @returns {string} */
function longAddress(id) {
  return (parseInt(id[0], 16) & 3) + id.slice(1);
}

/** @param {Frame} frame @param {Map<string, string>} names by long address @param {boolean} withBytes @returns {HTMLElement} */
function row({ time, source, hex, decoded = {} }, names, withBytes) {
  const address = decoded.longAddress ?? (decoded.pollAddress !== undefined && `Address ${decoded.pollAddress}`);
  return h('tr', { class: source === 'request' && 'muted' },
    h('td', { class: 'nowrap' }, `${clock(time)}.${new Date(time).toISOString().slice(20, 23)}`),
    h('td', { class: 'nowrap' }, SOURCES[source] ?? label(source)),
    h('td', { class: 'nowrap' }, names.get(address) ?? address),
    h('td', {}, h('b', {}, decoded.command), ' ', decoded.commandName),
    h('td', {}, frameContent(decoded), withBytes && h('code', { class: 'bytes' }, spacedHex(hex))));
}

/** @param {Record<string, any>} decoded @returns {Content} */
export function frameContent(decoded) {
  /** @type {{value?: number, unit: string, quality?: string}[]} */
  const variables = decoded.variables ?? [];
  const parts = [
    ...variables.map((v) => `${measurement(v.value)} ${v.unit}`.trim() + (v.quality && v.quality !== 'good' ? ` (${v.quality})` : '')),
    ...Object.entries(decoded).filter(([name]) => !PLACED.has(name))
      .map(([name, value]) => `${label(name.replace(/[A-Z]/g, '_$&').toLowerCase())}: ${fieldValue(value)}${UNITS[name] ?? ''}`),
  ];
  return [
    !!decoded.responseCode && h('span', { class: 'chip warning' }, `${decoded.responseText} (${decoded.responseCode})`),
    decoded.problem && h('span', { class: 'chip warning' }, decoded.problem),
    decoded.inner ? h('div', {}, `Carries command ${decoded.inner.command}: `, frameContent(decoded.inner))
      : parts.join(' · ') || (decoded.data && h('code', {}, decoded.data)),
    decoded.statusFlags && h('small', {}, decoded.statusFlags.map(label).join(', ')),
  ];
}

/** @param {import('./types.js').Value | string[] | number[]} value @returns {string} */
function fieldValue(value) {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  return Array.isArray(value) ? value.join(', ') : setting(value);
}
