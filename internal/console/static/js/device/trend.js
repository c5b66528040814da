// @ts-check
// The trend of one variable: its time range, its history, and the readout.
/** @import {Bucket, Content, Device, Route} from '../types.js' */
/** @import {Point} from './series.js' */
import { asApiError, call, devicePath, repeat } from '../api.js';
import { h, patch } from '../dom.js';
import { dateTime, enumWord, label, measurement, plural } from '../format.js';
import { now, plant, watch } from '../plant.js';
import { button, empty, note, problem, remember } from '../widgets.js';
import { MARGIN, chart } from './chart.js';

/** In seconds. */
const RANGES = new Map([['5 min', 300], ['1 h', 3600], ['8 h', 28_800], ['24 h', 86_400], ['7 d', 604_800], ['30 d', 2_592_000]]);
const BUCKETS = 300;
const LEGEND = [['mean', 'Mean'], ['band', 'Min to max'], ['uncertain', 'Uncertain'], ['bad', 'Bad'], ['gap', 'No data']];

/**
 * @param {() => Device} device @param {string} firstVariable @param {Route} route
 * @returns {{element: HTMLElement, variable: () => string, show: (name: string) => void}}
 */
export function trendPanel(device, firstVariable, { query, signal }) {
  const young = now() - Date.parse(plant.status?.journal?.oldestTime ?? '') < 900_000;
  const view = { variable: query.get('variable') || firstVariable, range: query.get('range') ?? '' };
  if (!RANGES.has(view.range)) view.range = young ? '5 min' : '1 h';
  /** @type {Point[] | undefined} */
  let points;
  /** @type {Point | undefined} */
  let cursor;
  let span = { start: 0, end: 1, step: 1 };
  let superseded = new AbortController();
  let predecessor = device().predecessor;
  /** Whether the caller has been refused the history of a predecessor. */
  let isAlone = false;

  const header = h('header');
  const notes = h('div');
  const readout = h('output', { class: 'readout' });
  const plot = h('div', {
    class: 'plot', tabindex: 0, role: 'application', 'aria-label': 'Trend. The arrow keys read its values.',
    onpointermove: point, onpointerdown: point, onkeydown: step, onblur: () => moveTo(undefined),
    onpointerleave: (event) => event.pointerType === 'mouse' && moveTo(undefined),
  });
  const resizing = new ResizeObserver(() => requestAnimationFrame(draw));
  resizing.observe(plot);
  signal.addEventListener('abort', () => resizing.disconnect());
  start();
  watch(signal, followPredecessor);
  const legend = h('div', { class: 'legend' }, LEGEND.map(([kind, text]) => h('span', { class: kind }, text)));
  return { element: h('section', { class: 'panel trend' }, header, notes, readout, plot, legend), variable: () => view.variable, show: (variable) => choose({ variable }) };

  /** @param {Partial<typeof view>} choice */
  function choose(choice) {
    remember(Object.assign(view, choice));
    start();
  }

  /** @returns {void} */
  function followPredecessor() {
    if (device().predecessor === predecessor) return;
    predecessor = device().predecessor;
    isAlone = false;
    start();
  }

  /** @returns {void} */
  function start() {
    superseded.abort();
    superseded = new AbortController();
    const current = AbortSignal.any([signal, superseded.signal]);
    const length = 1000 * Number(RANGES.get(view.range));
    points = cursor = undefined;
    patch(header, h('h2', {}, `Trend of ${label(view.variable)}`), h('div', { class: 'segments', role: 'group', 'aria-label': 'Time range' },
      [...RANGES.keys()].map((range) => button(range, () => choose({ range }), { 'aria-pressed': String(range === view.range) }))));
    draw();
    void repeat(Math.min(60_000, Math.max(2000, length / BUCKETS)), current, () => load(length, current));
  }

  /** @param {number} length of the range @param {AbortSignal} current */
  async function load(length, current) {
    const size = length / BUCKETS;
    const end = now();
    // Steps keep their places, or the line would change its shape with each refresh.
    const from = Math.ceil((end - length) / size) * size;
    try {
      const { buckets, partial, summariesOnly } = await fetchHistory({ variable: view.variable, startTime: new Date(from).toISOString(), step: `${size / 1000}s`, pageSize: 10_000 }, current);
      span = { start: from, end, step: size };
      points = buckets.map((bucket) => ({ ...bucket, at: Date.parse(bucket.time) })).sort((a, b) => a.at - b.at);
      cursor = points.find((p) => p.at === cursor?.at && p.unit === cursor.unit && p.deviceId === cursor.deviceId);
      patch(notes, partial && note('warning', 'PostgreSQL could not be asked, so older samples may be missing.'),
        summariesOnly && note('plain', 'The older samples have expired. For their time, the trend shows a summary of each hour.'),
        isAlone && note('plain', 'This trend is of this device alone: you may not see the loop of a device that it has replaced.'));
      draw();
    } catch (thrown) {
      if (current.aborted) return;
      patch(notes, problem(thrown));
      if (!points) patch(plot);
    }
  }

  /**
   * Asks for the whole measuring point, or for the device alone if the caller may see no more.
   * @param {import('../api.js').Query} query @param {AbortSignal} current @returns {Promise<{buckets: Bucket[], partial: boolean, summariesOnly: boolean}>}
   */
  async function fetchHistory(query, current) {
    const path = devicePath(device().id, '/history');
    const withPredecessors = !!predecessor && !isAlone;
    try {
      return await call(path, { query: { ...query, withPredecessors }, signal: current });
    } catch (thrown) {
      if (!withPredecessors || asApiError(thrown).status !== 403) throw thrown;
      isAlone = true;
      return call(path, { query, signal: current });
    }
  }

  /** @returns {void} */
  function draw() {
    const all = points;
    patch(readout, cursor ? describe(cursor) : !!all?.length && h('span', { class: 'muted' }, 'Point at the trend, or use the arrow keys, to read a value.'));
    if (!all?.length) return patch(plot, all ? empty('No samples in this time range') : empty('Loading…'));
    // Each unit gets a chart of its own, since one scale cannot serve two.
    const units = [...new Set(all.filter((p) => p.mean !== undefined).map((p) => p.unit))];
    const handovers = device().tenures.flatMap(({ startTime }) => startTime ? Date.parse(startTime) : []);
    const frame = { width: Math.max(280, plot.clientWidth), height: units.length > 1 ? 180 : 280, cursor, handovers };
    patch(plot, (units.length > 0 ? units : ['']).map((unit) => chart(all, unit, span, frame)));
  }

  /** @param {Point | undefined} target */
  function moveTo(target) {
    if (target === cursor) return;
    cursor = target;
    draw();
  }

  /** @param {PointerEvent} event */
  function point(event) {
    if (!points?.length) return;
    const box = plot.getBoundingClientRect();
    const share = (event.clientX - box.left - MARGIN.left) / (box.width - MARGIN.left - MARGIN.right);
    const at = span.start + share * (span.end - span.start) - span.step / 2;
    moveTo(points.reduce((best, p) => Math.abs(p.at - at) < Math.abs(best.at - at) ? p : best));
  }

  /** @param {KeyboardEvent} event */
  function step(event) {
    if (!points?.length) return;
    const at = cursor ? points.indexOf(cursor) : points.length;
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, PageUp: at - 10, PageDown: at + 10, Home: 0, End: Infinity }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    moveTo(points[Math.max(0, Math.min(points.length - 1, to))]);
  }
}

/** @param {Point} point @returns {Content} */
function describe({ at, mean, min, max, unit, count, badCount, quality, deviceId }) {
  const word = enumWord(quality, 'QUALITY_');
  return [
    h('span', {}, dateTime(at)),
    h('b', {}, mean === undefined ? 'No value' : `${measurement(mean)} ${unit}`),
    h('span', { class: 'muted' }, min !== max && `${measurement(min)} to ${measurement(max)}, `, plural(count, 'sample'), badCount > 0 && `, ${badCount} bad`),
    h('span', { class: `chip ${word}` }, word),
    deviceId && h('span', { class: 'muted' }, 'from device ', h('code', {}, deviceId)),
  ];
}
