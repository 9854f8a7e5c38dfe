// The screen's keypad, and the tag reader, which is a keyboard that types a number and Enter.
{
  const LONGEST_PAUSE_MS = 1000;
  const TOUCH_EVERY_MS = 5000;
  const keypad = document.getElementById("keypad");

  keypad?.addEventListener("click", ({ target }) => {
    if (target.type !== "button") return;
    keypad.code.value += target.value;
    if (keypad.code.value.length === Number(keypad.code.dataset.digits)) keypad.submit();
  });

  let typed = "", typedAt = 0;
  addEventListener("keydown", (event) => {
    if (event.timeStamp - typedAt > LONGEST_PAUSE_MS) typed = "";
    typedAt = event.timeStamp;
    // The key's place, not its letter: on a French layout the top row types no digits.
    const digit = /^(?:Digit|Numpad)(\d)$/.exec(event.code)?.[1] ?? /^[0-9a-f]$/i.exec(event.key)?.[0];
    if (digit) typed += digit;
    if (event.key !== "Enter" || typed.length < 8) return;
    event.preventDefault(); // Or Enter would also press the button that has the focus.
    const form = keypad ?? document.getElementById("tag");
    form.code.value = typed;
    form.submit();
  });

  let toldAt = 0;
  addEventListener("pointerdown", (event) => {
    const url = document.querySelector("[data-touch]")?.dataset.touch;
    if (!url || event.timeStamp - toldAt < TOUCH_EVERY_MS) return;
    toldAt = event.timeStamp;
    navigator.sendBeacon(url);
  });
}
