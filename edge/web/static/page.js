// Keeps the parts marked data-live up to date. Everything else works without this script.
const ON_PHONE = document.body.classList.contains("phone");
const REFRESH_MS = ON_PHONE ? 10000 : 2000;
const PATIENCE_MS = 5000;
const IDLE_MS = 60000;

let touchedAt = performance.now();
for (const kind of ["pointerdown", "keydown"]) {
  addEventListener(kind, () => {
    touchedAt = performance.now();
    document.body.classList.remove("resting");
  });
}

const languages = document.getElementById("languages");
addEventListener("click", (tap) => { if (!languages.contains(tap.target)) languages.open = false; });

// Each live part as the server last drew it, before fit.js sized it.
const drawn = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.outerHTML]));

async function refresh() {
  const source = document.querySelector("main").dataset.live || "/";
  const reply = await fetch(source, { signal: AbortSignal.timeout(PATIENCE_MS) });
  // The link has ended, or the car has left.
  if (ON_PHONE && [404, 409].includes(reply.status)) return location.replace(source);
  if (!reply.ok && reply.status !== 404) throw new Error(reply.statusText);
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
  let changed = false;
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    // Replacing a button under a finger would lose the tap, and replacing a list would lose the choice.
    const inUse = part.querySelector(":active, select:focus");
    if (!next || inUse || next.outerHTML === drawn.get(part.id)) continue;
    drawn.set(part.id, next.outerHTML);
    part.replaceWith(next);
    changed = true;
  }
  if (changed) dispatchEvent(new Event("redrawn"));
  if (!ON_PHONE && performance.now() - touchedAt > IDLE_MS) {
    // The next resident should not meet the last one's form or error.
    if (location.pathname !== "/") location.replace("/");
    languages.open = false;
    document.body.classList.add("resting");
  }
}

async function keepFresh() {
  const answered = document.hidden || await refresh().then(() => true, () => false);
  document.getElementById("offline").hidden = answered;
  setTimeout(keepFresh, REFRESH_MS);
}

setTimeout(keepFresh, REFRESH_MS);
