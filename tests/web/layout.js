// What is wrong with the page as Chromium has laid it out.
(mayScroll) => {
  const root = document.documentElement, faults = new Set();
  const fault = (kind, text) => faults.add(`${kind}: ${text.trim().replace(/\s+/g, " ").slice(0, 40)}`);
  const styles = new Map(), style = (part) => styles.get(part) ?? styles.set(part, getComputedStyle(part)).get(part);
  const around = (part) => (part ? [part, ...around(part.parentElement)] : []);
  const isShown = (part) => part.checkVisibility() && around(part).every((one) => style(one).clipPath === "none");
  const isFilled = (part) => style(part).backgroundColor !== "rgba(0, 0, 0, 0)";
  const light = (colour) => {
    const [r, g, b] = colour.match(/[\d.]+/g).map((c) => ((c / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };

  if (root.scrollWidth > innerWidth) fault("too wide", `${root.scrollWidth} px`);
  // The booking board is followed by a list of any length.
  if (!mayScroll && !document.querySelector(".week") && root.scrollHeight > innerHeight) fault("too tall", `${root.scrollHeight} px`);
  for (const target of document.querySelectorAll("a[href], button, select, summary, input:not([type=radio])")) {
    const box = target.getBoundingClientRect();
    // Seven days of 48 px fit neither across a phone nor down the smallest screen.
    const least = target.matches(".week .cell") ? 39.9 : 47.9;
    if (isShown(target) && Math.min(box.width, box.height) < least) fault("small target", target.innerText);
  }

  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = document.createRange();
  const placed = [];
  while (texts.nextNode()) {
    const text = texts.currentNode, part = text.parentElement;
    if (!text.data.trim() || part.closest("svg, select") || !isShown(part)) continue;
    const chain = around(part), under = chain.find(isFilled);
    const ratio = light(style(part).color) / light(style(under).backgroundColor);
    if (Math.max(ratio, 1 / ratio) < 4.5) fault("faint", text.data);
    if (parseFloat(style(part).fontSize) < 10.5) fault("tiny", text.data);
    // A word stays inside the card that it is on, and inside whatever would cut it off. It may be scrolled to.
    const scroller = chain.findIndex((one) => /auto|scroll/.test(style(one).overflow));
    const frames = chain.slice(0, scroller < 0 ? undefined : scroller)
      .filter((one) => one === under || one.matches("a, button") || style(one).overflow !== "visible")
      .filter((one) => style(one).display !== "inline").map((one) => one.getBoundingClientRect());
    // A line may end at a hyphen or a dash, and an address may break anywhere. A figure stays with its unit.
    for (const word of text.data.matchAll(/https?:\S+|\d+ (?:min|kWh|kW)\b|[^ \n\t\u2009\-–]+/g)) {
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      const boxes = [...range.getClientRects()].filter((box) => box.width > 0);
      const mayBreak = word[0].startsWith("http") || (word[0].includes(" ") && !part.closest(".tile .state"));
      if (!mayBreak && boxes.some((box) => box.top > boxes[0].top + 2)) fault("broken word", word[0]);
      for (const box of boxes) {
        const slack = box.height / 5; // A line's box is taller than its letters.
        const ink = { left: box.left + 1, right: box.right - 1, top: box.top + slack, bottom: box.bottom - slack, text };
        if (frames.some((f) => ink.left < f.left || ink.right > f.right || ink.top < f.top || ink.bottom > f.bottom)) fault("clipped", word[0]);
        const hits = (o) => o.text !== text && ink.left < o.right && o.left < ink.right && ink.top < o.bottom && o.top < ink.bottom;
        if (part.closest("#languages form")) continue; // The menu lies over the page.
        if (placed.some(hits)) fault("overlaps", word[0]);
        placed.push(ink);
      }
    }
  }
  return [...faults];
}
