// @ts-check
// The time axis below the charts, with its rows of marks.
/** @import {Frame} from './chart.js' */
/** @import {Mark} from './marks.js' */
import { h, patch, svg } from '../dom.js';
import { dateTime, plural } from '../format.js';
import { rank } from '../health.js';
import { MARGIN, xOf } from './chart.js';
import { markSymbol } from './marklist.js';

/** In pixels. A mark is wide enough for a finger. */
const MARK_WIDTH = 44;
const ROW_HEIGHT = 44;
const AXIS_HEIGHT = 36;
const SIMULATED_HEIGHT = 18;
const LINES_OF_A_TIP = 6;
const ROWS = [{ name: 'Events', noun: 'event', isChange: false }, { name: 'Changes', noun: 'change', isChange: true }];

/**
 * @param {(time: number | undefined) => void} pointAt moves the cursor @param {(marks: Mark[]) => void} open
 * @returns {{element: HTMLElement, draw: (frame: Frame, marks: Mark[]) => void}}
 */
export function timeline(pointAt, open) {
  const element = h('div', { class: 'timeline', hidden: true, onpointermove: ({ target }) => follow(target), onpointerleave: leave, onkeydown: step });
  element.addEventListener('focusin', ({ target }) => follow(target));
  /** What is drawn. A move of the cursor changes none of it. @type {unknown[]} */
  let drawn = [];
  return { element, draw };

  /** @param {Frame} frame @param {Mark[]} marks oldest first */
  function draw(frame, marks) {
    const { span, width } = frame;
    const wanted = [span, width, marks, frame.simulatedUntil];
    if (wanted.every((part, i) => Object.is(part, drawn[i]))) return;
    drawn = wanted;
    const within = marks.filter(({ at }) => at >= span.start && at < span.end);
    const top = frame.simulatedUntil > span.start ? SIMULATED_HEIGHT : 0;
    patch(element, svg('svg', { viewBox: `0 0 ${width} ${top + AXIS_HEIGHT + ROWS.length * ROW_HEIGHT}` },
      svg('g', {}, top > 0 && simulated(frame)),
      svg('g', { 'aria-hidden': 'true' }, axis(frame, top)),
      ROWS.map((row, i) => markRow(row, within.filter(({ record }) => !!record === row.isChange), frame, top + AXIS_HEIGHT + i * ROW_HEIGHT, open))));
  }

  /** A mark that has the focus keeps the cursor. @returns {void} */
  function leave() {
    follow(element.querySelector('button:focus'));
  }

  /** @param {EventTarget | null} target */
  function follow(target) {
    const time = target instanceof Element ? target.closest('button')?.dataset.time : undefined;
    pointAt(time ? Number(time) : undefined);
  }

  /** Tab reaches the first mark of a row, and these keys the others. @param {KeyboardEvent} event */
  function step(event) {
    const current = /** @type {HTMLButtonElement} */ (event.target);
    const buttons = [...current.closest('.marks')?.querySelectorAll('button') ?? []];
    const at = buttons.indexOf(current);
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: buttons.length - 1 }[event.key];
    if (to === undefined || event.altKey) return;
    event.preventDefault();
    buttons[to]?.focus();
  }
}

/** @param {Frame} frame @returns {SVGElement} */
function simulated(frame) {
  const width = xOf(frame, frame.simulatedUntil) - MARGIN.left;
  return svg('g', { class: 'simulated' },
    svg('rect', { x: MARGIN.left, y: 1, width, height: SIMULATED_HEIGHT - 2 }),
    svg('text', width > 110 ? { x: MARGIN.left + width / 2, y: 13, 'text-anchor': 'middle' } : { x: MARGIN.left + width + 6, y: 13 }, 'simulated history'));
}

/** @param {Frame} frame @param {number} y @returns {SVGElement[]} */
function axis(frame, y) {
  return [
    svg('line', { class: 'axis', x1: MARGIN.left, x2: frame.width - MARGIN.right, y1: y + 0.5, y2: y + 0.5 }),
    ...frame.timeTicks.map(({ at, text, context }) => {
      const x = xOf(frame, at);
      return svg('g', { class: 'tick' },
        svg('line', { class: 'axis', x1: x, x2: x, y1: y, y2: y + 5 }),
        svg('text', { x: Math.min(x, frame.width - 27), y: y + 18, 'text-anchor': 'middle' }, text),
        context && svg('text', { class: 'context', x: Math.min(x, frame.width - 33), y: y + 32, 'text-anchor': 'middle' }, context));
    }),
  ];
}

/**
 * Gathers the marks that would cover each other around the most severe of them, so that each symbol is at its own time.
 * @param {Mark[]} marks oldest first @param {Frame} frame @returns {{worst: Mark, cluster: Mark[]}[]} oldest first
 */
function clustersOf(marks, frame) {
  /** @type {(a: Mark, b: Mark) => number} */
  const distance = (a, b) => Math.abs(xOf(frame, a.at) - xOf(frame, b.at));
  /** @type {Mark[]} */
  const centres = [];
  for (const mark of marks.toSorted((a, b) => rank(a.health) - rank(b.health))) {
    if (centres.every((centre) => distance(centre, mark) >= MARK_WIDTH)) centres.push(mark);
  }
  const clusters = Map.groupBy(marks, (mark) => centres.reduce((a, b) => distance(b, mark) < distance(a, mark) ? b : a));
  return [...clusters].map(([worst, cluster]) => ({ worst, cluster }));
}

/** @param {typeof ROWS[number]} row @param {Mark[]} marks @param {Frame} frame @param {number} y @param {(marks: Mark[]) => void} open @returns {SVGElement} */
function markRow({ name, noun }, marks, frame, y, open) {
  const notches = new Set(marks.map(({ at }) => `M${xOf(frame, at).toFixed(0)},${y}v6`));
  return svg('g', { class: `marks of-${noun}s`, role: 'group', 'aria-label': name },
    svg('text', { x: 0, y: y + 28, 'aria-hidden': 'true' }, name),
    svg('line', { class: 'grid', x1: MARGIN.left, x2: frame.width - MARGIN.right, y1: y + 0.5, y2: y + 0.5 }),
    svg('path', { class: 'notches', d: [...notches].join('') }),
    clustersOf(marks, frame).map(({ worst, cluster }, i) => {
      const tip = tipOf(cluster, noun);
      return svg('foreignObject', { x: (xOf(frame, worst.at) - 12).toFixed(1), y: y + 4, width: MARK_WIDTH, height: ROW_HEIGHT - 4 },
        h('button', { type: 'button', tabindex: i === 0 ? 0 : -1, 'data-time': worst.at, title: tip, 'aria-label': tip, onclick: () => open(cluster) },
          markSymbol(worst), cluster.length > 1 && h('span', {}, cluster.length > 99 ? '99+' : cluster.length)));
    }));
}

/** @param {Mark[]} cluster @param {string} noun @returns {string} */
function tipOf(cluster, noun) {
  const lines = cluster.slice(0, LINES_OF_A_TIP).map(({ at, place, title, text }) => `${dateTime(at)} ${place} · ${title}: ${text}`);
  const more = cluster.length - lines.length;
  return [...lines, ...more > 0 ? [`and ${plural(more, `more ${noun}`)}`] : []].join('\n');
}
