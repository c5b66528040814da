// Answers each line of its input with one line: a payload in hexadecimal with its JSON, and JSON with its payload.
'use strict';
const readline = require('node:readline');
const codec = require('sparkplug-payload').get('spBv1.0');

/** @param {string} _key @param {any} value @returns {any} a 64-bit integer as a number, and anything else as it is */
const plain = (_key, value) => (typeof value?.toNumber === 'function' ? value.toNumber() : value);

readline.createInterface({ input: process.stdin }).on('line', (/** @type {string} */ line) => {
  if (line.startsWith('{')) {
    console.log(Buffer.from(codec.encodePayload(JSON.parse(line))).toString('hex'));
  } else {
    console.log(JSON.stringify(codec.decodePayload(Buffer.from(line, 'hex')), plain));
  }
});
