// @ts-check
// Builds and updates elements. A string only ever becomes a text node or an attribute's value.
/** @import {Content} from './types.js' */

/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/** @param {Content[]} content @returns {Node[]} */
function nodes(content) {
  return content.flat(4).flatMap((child) => {
    if (child === false || child === '' || child == null) return [];
    return child instanceof Node ? child : document.createTextNode(String(child));
  });
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Content[]} content @returns {E} */
function build(element, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Reflect.set(element, name, value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...nodes(content));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Attributes} [attributes] @param {Content[]} content @returns {HTMLElementTagNameMap[K]}
 */
export function h(tag, attributes = {}, ...content) {
  return build(document.createElement(tag), attributes, content);
}

/** @param {string} tag @param {Attributes} [attributes] @param {Content[]} content @returns {SVGElement} */
export function svg(tag, attributes = {}, ...content) {
  return build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, content);
}

/** Replaces an element's content. @param {Element} parent @param {Content[]} content */
export function fill(parent, ...content) {
  parent.replaceChildren(...nodes(content));
}

/**
 * Like fill, but changes only what differs, so that focus and selected text outlast a live update.
 * Of event handlers it carries over onclick alone.
 * @param {Element} parent @param {Content[]} content
 */
export function patch(parent, ...content) {
  const wanted = nodes(content);
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
  wanted.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old instanceof Element && next instanceof Element) patchElement(old, next);
    else if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
  });
}

/** @param {Element} old @param {Element} next */
function patchElement(old, next) {
  for (const name of old.getAttributeNames()) {
    if (!next.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (old instanceof HTMLElement && next instanceof HTMLElement) old.onclick = next.onclick;
  patch(old, [...next.childNodes]);
}

/** @param {string} id of an element in index.html @returns {HTMLElement} */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}
