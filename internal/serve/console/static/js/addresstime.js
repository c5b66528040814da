// @ts-check
// Reads the dates and times that people and other programs write into an address.

/** A date, and perhaps a time of day with or without a zone. A zone's "+" may have arrived as a space. */
const FORM = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(?: ?(Z)|([-+ ])(\d\d):?(\d\d)?)?)?$/i;

/**
 * Takes ISO 8601 alone, since browsers guess at other forms. Without a zone, it is the browser's, like every time that the console shows.
 * @param {string} text @returns {number} NaN if it is no time
 */
export function readTime(text) {
  const [, date, clock = '00:00', utc, sign, hours, minutes = '00'] = FORM.exec(text) ?? [];
  // Browsers take February 30 for a day in March.
  const isInCalendar = new Date(`${date}T00:00Z`).getUTCDate() === Number(date?.slice(8));
  if (!isInCalendar) return NaN;
  const offset = sign ? `${sign.trim() || '+'}${hours}:${minutes}` : '';
  return Date.parse(`${date}T${clock}${utc ? 'Z' : offset}`);
}

/** Reads the end of a period, where a date means the whole of that day. @param {string} text @returns {number} */
export function readEndTime(text) {
  return readTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T24:00` : text);
}
