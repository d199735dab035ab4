// What every report's script can use. Nothing here turns a string into markup.
"use strict";

const byId = (id) => document.getElementById(id);

const midden = {
  data: JSON.parse(byId("data").textContent),

  // element("td", {className: "number"}, "12", otherElement): strings become text.
  element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  },

  // As printf rounds, so that a page and a text report agree: a tie goes to the even digit.
  fixed(number, digits) {
    const isTie = Math.abs(number * 2 ** (digits + 1)) % 2 === 1, scale = 10 ** digits;
    return (isTie ? 2 * Math.round(number * scale / 2) / scale : number).toFixed(digits);
  },

  bytes(count) {
    const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let unit = 0;
    for (; Math.abs(count) >= 1024 && unit < units.length - 1; unit++)
      count /= 1024;
    return `${midden.fixed(count, unit ? 1 : 0)} ${units[unit]}`;
  },

  change: (count) => (count > 0 ? "+" : "") + midden.bytes(count),

  count: (number) => Math.round(number).toLocaleString("en-US"),

  // plural(2, "free block")
  plural: (number, noun) => `${midden.count(number)} ${noun}${number === 1 ? "" : "s"}`,

  percent: (part, whole) => `${midden.fixed(whole ? 100 * part / whole : 0, 1)}%`,

  duration: (ns) =>
    ns < 1e9 ? `${midden.fixed(ns / 1e6, 2)} ms` : `${midden.fixed(ns / 1e9, 2)} s`,

  clamp: (value, least, most) => Math.max(least, Math.min(value, most)),

  sum: (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0),

  // onKeys(element, {Home: action}). Keys that are pressed with Alt, Control or Meta stay the
  // browser's.
  onKeys(target, actions) {
    target.addEventListener("keydown", (event) => {
      if (!Object.hasOwn(actions, event.key) || event.altKey || event.ctrlKey || event.metaKey)
        return;
      event.preventDefault();
      actions[event.key](event);
    });
  },
};
