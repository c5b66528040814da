// An expression that lists what does not fit the screen, a line each: in the open dialog, or else on the page.
(() => {
  const root = [...document.querySelectorAll('dialog[open]')].at(-1) ?? document.body;
  const screenWidth = document.documentElement.clientWidth;
  const SLACK = 1; // for fractions of a pixel
  const SMALLEST_TARGET = 24; // as WCAG 2.2 asks
  // A word that is wider than this, such as a key or a port's path, fits no card and has to break somewhere.
  const WIDEST_WORD = screenWidth - 80;
  const found = new Set();

  const report = (fault, element, text = element.innerText || element.ariaLabel || element.name || '') =>
    found.add(`${fault}: <${element.localName} class="${element.getAttribute('class') ?? ''}"> ${text.replace(/\s+/g, ' ').slice(0, 60)}`);
  const isShown = (element) => element.checkVisibility({ visibilityProperty: true }) && !element.closest('#skip, option, svg');

  function isClipped(box, inside) {
    if (box.left < -SLACK || box.right > screenWidth + SLACK) return true;
    let scrolls = false;
    for (let frame = inside; frame && frame !== root; frame = frame.parentElement) {
      const { overflowX, overflowY } = getComputedStyle(frame);
      const edge = frame.getBoundingClientRect();
      scrolls ||= overflowY === 'auto';
      if (overflowX !== 'visible' && (box.left < edge.left - SLACK || box.right > edge.right + SLACK)) return true;
      if (overflowY === 'hidden' && !scrolls && box.bottom > edge.bottom + SLACK) return true;
    }
    return false;
  }

  function checkOverflow(element) {
    const scrolls = element === document.documentElement || getComputedStyle(element).overflowX === 'auto';
    if (scrolls && element.scrollWidth > element.clientWidth + SLACK) report('scrolls sideways', element);
  }

  function checkControl(control) {
    const style = getComputedStyle(control);
    if (style.pointerEvents === 'none') return;
    control.scrollIntoView({ block: 'center' });
    const box = (control.closest('label.check') ?? control).getClientRects()[0];
    const hit = document.elementFromPoint(box.left + box.width / 2, box.top + box.height / 2);
    const isSpilling = control.matches('button') && control.scrollWidth > control.clientWidth + SLACK;
    if (isClipped(box, control.parentElement) || isSpilling) report('clipped', control);
    else if (!(control.closest('label') ?? control).contains(hit)) report(`covered by <${hit?.localName} class="${hit?.getAttribute('class')}">`, control);
    else if (style.display !== 'inline' && Math.min(box.width, box.height) < SMALLEST_TARGET - SLACK) report('too small for a finger', control);
  }

  function checkWords(text) {
    const range = document.createRange();
    for (const { 0: word, index } of text.data.matchAll(/[\p{L}\p{N}_.:]+/gu)) {
      range.setStart(text, index);
      range.setEnd(text, index + word.length);
      const pieces = [...range.getClientRects()].filter((piece) => piece.width > 0);
      const width = pieces.reduce((sum, piece) => sum + piece.width, 0);
      const lines = new Set(pieces.map((piece) => Math.round(piece.top))).size;
      if (lines > Math.ceil(width / WIDEST_WORD) + (width > WIDEST_WORD ? 1 : 0)) report('broken word', text.parentElement, word);
      else if (pieces.some((piece) => isClipped(piece, text.parentElement))) report('clipped word', text.parentElement, word);
    }
  }

  const elements = [root, ...root.querySelectorAll('*')].filter(isShown);
  const positions = [document.documentElement, ...elements].map((element) => [element, element.scrollTop]);
  [document.documentElement, ...elements].forEach(checkOverflow);
  elements.flatMap((element) => [...element.childNodes]).filter((node) => node instanceof Text).forEach(checkWords);
  elements.filter((element) => element.matches('a, button, input, select, summary')).forEach(checkControl);
  for (const [element, top] of positions) element.scrollTop = top;
  return [...found].join('\n');
})()
