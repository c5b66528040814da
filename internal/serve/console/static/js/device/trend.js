// @ts-check
// The trend of one variable on a device's page.
/** @import {Device, Route} from '../types.js' */
import { h, patch } from '../dom.js';
import { label } from '../format.js';
import { seriesKey } from '../trend/history.js';
import { periodQuery } from '../trend/period.js';
import { addressQuery, trend } from '../trend/trend.js';
import { button, href } from '../widgets.js';

/**
 * @param {() => Device} device @param {string} firstVariable @param {Route} route
 * @returns {{element: HTMLElement, variable: () => string, show: (name: string) => void}}
 */
export function trendPanel(device, firstVariable, route) {
  const { id } = device();
  const header = h('header');
  const view = trend({
    series: [{ device: id, variable: route.query.get('variable') || firstVariable }],
    query: ([{ variable }]) => [['variable', variable]], onchange: drawHeader, listsMarks: false,
  }, route);
  drawHeader();
  return {
    element: h('section', { class: 'panel trend' }, header, view.element),
    variable: () => view.series()[0].variable, show: (variable) => view.show([{ device: id, variable }]),
  };

  /** @returns {void} */
  function drawHeader() {
    const [series] = view.series();
    const query = addressQuery([['series', seriesKey(series)], ...periodQuery(view.period())]);
    patch(header, h('h2', {}, `Trend of ${label(series.variable)}`),
      h('div', { class: 'buttons' }, h('a', { href: `${href('trends')}?${query}` }, 'Compare with other variables'), button('Download CSV', view.download)));
  }
}
