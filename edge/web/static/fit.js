// Fits a page to its screen by measuring, since the room, its names and the language all vary.
// Without this script the pages still work, but they may scroll.
const SMALLEST_PX = 10.5;
const TIGHTEST = 4;
// A tile with all its texts, in em. Below FULL_TILE_PX it shows only the essentials.
const TILE_EM = { width: 12.5, height: 9 };
const FULL_TILE_PX = 12.5;

const isNarrow = () => innerWidth < 600 || document.body.classList.contains("phone");
const scrolls = () => document.documentElement.scrollHeight > innerHeight;

// Shrinks each text whose longest word is wider than its box. Returns whether all of them then fit.
function shrinkLongWords() {
  const texts = [...document.querySelectorAll(".tile > span, .choice strong")];
  const tooWide = (text) => text.clientWidth > 1 && text.scrollWidth > text.clientWidth;
  for (const text of texts) text.style.fontSize = "";
  const sizes = texts.filter(tooWide).map((text) => [
    text, parseFloat(getComputedStyle(text).fontSize) * (text.clientWidth - 3) / text.scrollWidth,
  ]);
  for (const [text, px] of sizes) text.style.fontSize = `${Math.max(px, SMALLEST_PX)}px`;
  return !texts.some(tooWide);
}

// The groups of tiles stand side by side on a wide screen, and one above another on a tall one.
function arrange(wall, tightness) {
  const groups = [...wall.children], counts = groups.map((group) => group.querySelectorAll(".tile").length);
  const across = innerWidth > innerHeight && !isNarrow();
  const room = { width: wall.clientWidth, height: Math.max(wall.clientHeight - (document.documentElement.scrollHeight - innerHeight), 200) };
  const layouts = Array.from({ length: Math.max(...counts) }, (_, index) => {
    const lines = index + 1, shares = counts.map((count) => Math.ceil(count / lines));
    const total = shares.reduce((sum, share) => sum + share);
    const width = room.width / (across ? total : lines), height = room.height / (across ? lines : total);
    const px = isNarrow() ? Math.min(width / 11.5, 17) : Math.min(width / TILE_EM.width, height / TILE_EM.height, 28);
    return { lines, shares, width, height, px };
  });
  const best = isNarrow()
    ? layouts.findLast((one) => one.width > (groups.length > 1 ? 105 : 150)) || layouts[0]
    : layouts.reduce((a, b) => (b.px > a.px ? b : a));
  wall.classList.toggle("across", across);
  // If a word is too long even in the smallest type, the tiles get wider.
  const wider = layouts.filter((one) => one.width >= best.width).sort((a, b) => a.width - b.width || b.px - a.px);
  for (const layout of wider.filter((one, n) => one.width !== wider[n - 1]?.width)) {
    const px = layout.px * (1 - 0.05 * tightness), brief = layout.px < FULL_TILE_PX || tightness === TIGHTEST;
    wall.dataset.shape = brief ? "brief" : !isNarrow() && layout.height > 10.5 * px && px > 18 ? "tall" : "full";
    wall.style.fontSize = `${brief ? Math.min(Math.max(1.6 * px, 12), 18) : Math.max(px, FULL_TILE_PX)}px`;
    groups.forEach((group, n) => {
      group.style.setProperty("--columns", across ? layout.shares[n] : layout.lines);
      group.style.setProperty("--share", layout.shares[n]);
    });
    if (shrinkLongWords()) return;
  }
}

// Each step of tightness makes the type smaller or leaves something out. See page.css.
function fit() {
  const wall = document.querySelector(".wall");
  for (let tightness = 0; tightness <= TIGHTEST; tightness++) {
    document.body.dataset.tight = tightness;
    wall ? arrange(wall, tightness) : shrinkLongWords();
    if (isNarrow() || !scrolls()) return;
    // Far too tall for any step but the last to help.
    if (document.documentElement.scrollHeight > 1.5 * innerHeight) tightness = Math.max(tightness, TIGHTEST - 1);
  }
  // A long list scrolls whatever is done, and may as well be easy to read.
  if (wall) return;
  document.body.dataset.tight = 0;
  shrinkLongWords();
}

fit();
document.fonts.ready.then(fit);
addEventListener("resize", fit);
addEventListener("redrawn", fit);
