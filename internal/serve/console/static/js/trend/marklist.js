// @ts-check
// A trend's marks in words: all of them below it, and those of one place on its axis in a dialog.
/** @import {Content} from '../types.js' */
/** @import {Mark} from './marks.js' */
import { closeButton, openBroadDialog } from '../dialog.js';
import { h, patch, svg } from '../dom.js';
import { count, dateTime } from '../format.js';
import { isAbnormal, symbol } from '../health.js';
import { showRecord } from '../pages/audit.js';
import { button, paged, table } from '../widgets.js';
import { exactTime } from './period.js';

/** @typedef {(from: number, to: number) => void} Reveal shows the trend around these times */

const ROWS_OF_A_PAGE = 10;
const PENCIL = 'M3 17l1-4.2 9.3-9.3 3.2 3.2L7.2 16zM11.5 5.3l3.2 3.2';
const RING = 'M10 5.5a4.5 4.5 0 1 0 0 9a4.5 4.5 0 0 0 0-9z';

/** @type {Record<string, (mark: Mark) => boolean>} */
const FILTERS = { All: () => true, Problems: ({ health }) => isAbnormal(health), Changes: ({ record }) => !!record };

/** @param {Mark} mark @returns {SVGElement} */
export function markSymbol({ health, record }) {
  const picture = isAbnormal(health) ? symbol(health) : svg('svg', { class: 'symbol plain', viewBox: '0 0 20 20' }, svg('path', { d: record ? PENCIL : RING }));
  picture.setAttribute('aria-hidden', 'true');
  return picture;
}

/** @param {Mark[]} marks @param {number} page @param {(page: number) => void} turn @param {Reveal} reveal @returns {Content} */
function markTable(marks, page, turn, reveal) {
  const [shown, pager] = paged(marks, ROWS_OF_A_PAGE, page, turn);
  return [
    table(['Time', 'What', 'Where'], shown.map((mark) => {
      const { at, title, text, place, record } = mark;
      return h('tr', {},
        h('td', { class: 'nowrap' }, button(dateTime(at), () => reveal(at, at), { class: 'link', title: `Show the trend around ${exactTime(at)}` })),
        h('td', {}, h('div', { class: 'what' }, markSymbol(mark), h('div', {}, h('b', {}, title), h('div', {}, text),
          record && button('Audit record', () => showRecord(record), { class: 'link' })))),
        h('td', {}, place));
    }), 'mark-table'),
    marks.length > ROWS_OF_A_PAGE && pager,
  ];
}

/** @param {Mark[]} marks oldest first, at least one @param {Reveal} reveal */
export function openMarks(marks, reveal) {
  const body = h('div');
  const zoom = button('Zoom to here', () => leaveFor(marks[0].at, marks[marks.length - 1].at));
  const dialog = openBroadDialog(marks[0].record ? 'Changes' : 'Events', body, h('footer', {}, zoom, closeButton()));
  turn(0);
  zoom.focus();

  /** @param {number} page */
  function turn(page) {
    patch(body, markTable(marks, page, turn, leaveFor));
  }

  /** @type {Reveal} */
  function leaveFor(from, to) {
    dialog.close();
    reveal(from, to);
  }
}

/** @param {boolean} isOpen at first @param {Reveal} reveal @returns {{element: HTMLElement, show: (marks?: Mark[]) => void}} which is given no marks while they are not known */
export function markList(isOpen, reveal) {
  /** @type {Mark[] | undefined} */
  let all;
  let filter = 'All';
  let page = 0;
  const summary = h('summary');
  const body = h('div', {}, h('p', { class: 'aside' }, 'Loading…'));
  return { element: h('details', { class: 'mark-list', open: isOpen }, summary, body), show };

  /** @param {Mark[]} [marks] */
  function show(marks) {
    all = marks;
    if (!marks) page = 0;
    draw();
  }

  /** @param {string} nextFilter @param {number} nextPage */
  function choose(nextFilter, nextPage) {
    filter = nextFilter;
    page = nextPage;
    draw();
  }

  /** @returns {void} */
  function draw() {
    patch(summary, h('b', {}, 'Events and changes in this period'), ' ', h('span', { class: 'muted' }, all ? count(all.length) : '…'));
    // The last period's list stays until the new one has come. A page that got shorter meanwhile would move the charts.
    body.inert = !all;
    if (!all) return;
    if (all.length === 0) return patch(body, h('p', { class: 'aside' }, 'None'));
    const chosen = all.filter(FILTERS[filter]).reverse();
    patch(body,
      h('div', { class: 'segments', role: 'group', 'aria-label': 'Which to list' },
        Object.keys(FILTERS).map((name) => button(name, () => choose(name, 0), { 'aria-pressed': String(name === filter) }))),
      chosen.length > 0 ? markTable(chosen, page, (next) => choose(filter, next), reveal) : h('p', { class: 'aside' }, 'None'));
  }
}
