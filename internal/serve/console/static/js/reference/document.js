// @ts-check
// The gateway's OpenAPI 3 document, as far as the reference shows it.

/**
 * @typedef {object} Schema
 * @property {string} [$ref]
 * @property {Schema[]} [allOf] one reference, where a field has a description of its own
 * @property {string} [type]
 * @property {string} [format]
 * @property {string} [description]
 * @property {string[]} [enum]
 * @property {string[]} [required]
 * @property {Schema} [items]
 * @property {Record<string, Schema>} [properties]
 * @property {Schema | boolean} [additionalProperties]
 */

/**
 * @typedef {{description?: string, content?: Record<string, {schema?: Schema}>, headers?: Record<string, Field>}} Body
 * @typedef {{name?: string, in?: string, description?: string, required?: boolean, schema: Schema}} Field
 * @typedef {{operationId: string, summary?: string, description?: string, tags?: string[], parameters?: Field[],
 *   requestBody?: Body, responses: Record<string, Body>, 'x-codeSamples': {label: string, source: string}[]}} Operation
 * @typedef {Operation & {method: string, path: string}} Endpoint
 * @typedef {{name: string, description?: string}} Service
 * @typedef {{services: Service[], endpoints: Endpoint[], schemas: Map<string, Schema>, authentication: string}} Reference
 */

/** Relative, so that the console works below a proxy's path too. */
export const DOCUMENT = 'openapi3.json';

/** @type {Reference | undefined} */
let kept;

/** @param {AbortSignal} signal @returns {Promise<Reference>} */
export async function loadReference(signal) {
  if (kept) return kept;
  const { tags = [], paths, components } = await (await fetch(DOCUMENT, { signal })).json();
  kept = {
    services: tags.toSorted((/** @type {Service} */ a, /** @type {Service} */ b) => a.name.localeCompare(b.name)),
    endpoints: Object.entries(paths).flatMap(([path, operations]) =>
      Object.entries(operations).map(([method, operation]) => ({ ...operation, method: method.toUpperCase(), path }))),
    schemas: new Map(Object.entries(components.schemas)),
    authentication: components.securitySchemes?.token?.description ?? '',
  };
  return kept;
}

/** @param {Schema} schema @returns {string | undefined} the name of the schema that it refers to */
export function referredName(schema) {
  return (schema.$ref ?? schema.allOf?.[0].$ref)?.split('/').at(-1);
}

/**
 * The generator appends an enum's values to a description, as " - NAME: meaning", and keeps the line breaks of the comments.
 * @param {string} [description] @returns {{text: string, meanings: Map<string, string>}}
 */
export function readDescription(description = '') {
  const [text, ...pieces] = description.split(/(?:^|\n) ?- ([A-Z][A-Z0-9_]*): /).map((piece) => piece.replace(/\s+/g, ' ').trim());
  const meanings = new Map();
  for (let i = 0; i < pieces.length; i += 2) meanings.set(pieces[i], pieces[i + 1]);
  return { text, meanings };
}
