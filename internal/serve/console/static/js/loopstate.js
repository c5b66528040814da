// @ts-check
// How a loop is doing, as the overview and its own page show it.
/** @import {Loop} from './types.js' */
import { h } from './dom.js';
import { enumWord, sentence } from './format.js';
import { isSilent, isUnasked, signal } from './health.js';
import { plant } from './plant.js';

/** NE 107 is about devices; a loop borrows its signals. @param {Loop} loop @returns {string} */
export function loopHealth(loop) {
  if (loop.state === 'LOOP_STATE_DOWN') return 'HEALTH_FAILURE';
  const devices = loop.onlineCount < loop.deviceCount ? [...plant.devices.values()].filter((device) => device.loop === loop.name) : [];
  if (loop.faults.length > 0 || devices.some(isSilent)) return 'HEALTH_OUT_OF_SPECIFICATION';
  return loop.state === 'LOOP_STATE_CONNECTING' || devices.some(isUnasked) ? 'HEALTH_UNSPECIFIED' : 'HEALTH_OK';
}

/** @param {Loop} loop @returns {HTMLElement} */
export function loopSignal(loop) {
  if (plant.connection !== 'live') return signal('HEALTH_UNSPECIFIED');
  const health = loopHealth(loop);
  return signal(health, health === 'HEALTH_OUT_OF_SPECIFICATION' ? 'Needs attention' : sentence(enumWord(loop.state, 'LOOP_STATE_')));
}

/** Not coloured: a loop polled as fast as it can be is meant to be busy. @param {Loop} loop @returns {HTMLElement} */
export function wireBar(loop) {
  return h('progress', { max: 1, value: loop.wireUse, 'aria-label': 'Wire use' });
}
