// The chart of memory over time. It is SVG that page.css colours, so it follows dark mode.
"use strict";

function showTimeline() {
  const {timeline: moments, totals, pauses} = profile, chart = byId("timeline");
  if (!moments.length || !profile.sample_bytes) {
    byId("timeline-section").hidden = true;
    return;
  }
  const LEFT = 74, RIGHT = 24, TOP = 24, PLOT_HEIGHT = 170, STRIP_HEIGHT = 44, GAP = 16;
  const LEAST_NS_FOR_RESIDENT = 5e8; // a shorter run has too few readings
  const last = moments.length - 1, endNs = Math.max(moments[last].time_ns, 1);
  const startOf = (i) => i ? moments[i - 1].time_ns : 0;
  const stepAt = (ns) => Math.max(0, moments.findLastIndex((_, i) => startOf(i) < ns));
  const pausedShare = (i) =>
    Math.min(1, moments[i].pause_ns / Math.max(moments[i].time_ns - startOf(i), 1));

  const hasResident = "resident_bytes" in totals && endNs >= LEAST_NS_FOR_RESIDENT;
  const series = [["Live", estimate], ["Heap", midden.bytes], ["Resident", midden.bytes]]
    .slice(0, hasResident ? 3 : 2)
    .map(([name, format]) => ({name, format, className: name.toLowerCase(),
      valueAt: (i) => moments[i][`${name.toLowerCase()}_bytes`]}));
  const paused = {name: "Paused", className: "paused", valueAt: pausedShare,
    format: (share) => midden.percent(share, 1)};
  const listed = pauses.count ? [...series, paused] : series;
  const time = midden.element("span", {});
  let step = stepAt(profile.peak_ns), width, cursor;

  function shape(tag, attributes, text = "") {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes))
      made.setAttribute(name, value);
    made.textContent = text;
    return made;
  }

  const xOf = (ns) => LEFT + (width - LEFT - RIGHT) * ns / endNs;

  // Round numbers from 0 to `most`, no more than `count` apart from 0.
  function ticks(most, count, units) {
    const unit = units.findLast((each) => each <= most) ?? 1;
    const decade = 10 ** Math.floor(Math.log10(most / unit / count));
    const gap = unit * decade * [1, 2, 5, 10].find((n) => most / (unit * decade * n) <= count);
    return Array.from({length: Math.floor(most / gap) + 1}, (_, i) => i * gap);
  }

  function gridLine(y, label) {
    return [shape("line", {class: "grid", x1: LEFT, x2: width - RIGHT, y1: y, y2: y}),
      shape("text", {x: LEFT - 6, y: y + 4, "text-anchor": "end"}, label)];
  }

  // Level through each step, since a figure is the highest of its step.
  function outline({className, valueAt}, yOf) {
    const isArea = className === "live" || className === "paused";
    const first = isArea ? 0 : Math.max(0, moments.findIndex((_, i) => valueAt(i)));
    const levels = moments.slice(first)
      .map((moment, i) => `V${yOf(valueAt(first + i))}H${xOf(moment.time_ns)}`).join("");
    const start = `M${xOf(startOf(first))},${yOf(isArea ? 0 : valueAt(first))}`;
    return shape("path", {class: className, d: start + levels + (isArea ? `V${yOf(0)}` : "")});
  }

  function peakMark(yOf) {
    const x = xOf(profile.peak_ns), y = yOf(totals.peak_bytes), isLate = x > width / 2;
    return [shape("line", {class: "mark", x1: x, x2: x, y1: TOP - 5, y2: y}),
      shape("circle", {cx: x, cy: y, r: 3.5}),
      shape("text", {class: "peak", x, y: TOP - 9, "text-anchor": isLate ? "end" : "start"},
        `Peak ${estimate(totals.peak_bytes)} after ${midden.duration(profile.peak_ns)}`)];
  }

  // If the base is an earlier snapshot of this process.
  function baseMark(yOf) {
    const {base} = profile;
    if (base?.process_id !== profile.process_id || base.start_unix_ns !== profile.start_unix_ns ||
        base.elapsed_ns >= endNs)
      return [];
    const x = xOf(base.elapsed_ns), isLate = x > width / 2;
    return [shape("line", {class: "mark", x1: x, x2: x, y1: TOP, y2: yOf(0)}),
      shape("text",
        {x: x + (isLate ? -4 : 4), y: TOP + 12, "text-anchor": isLate ? "end" : "start"},
        "The base")];
  }

  function pauseStrip(top) {
    const yOf = (share) => top + STRIP_HEIGHT * (1 - share);
    return [...gridLine(yOf(1), "100%"), ...gridLine(yOf(0), "Paused 0%"), outline(paused, yOf)];
  }

  function timeAxis(y) {
    const [unit, name] = endNs < 1e9 ? [1e6, "ms"] : [1e9, "s"];
    return ticks(endNs, Math.max(2, width / 110), [1]).map((ns) => shape("text",
      {x: xOf(ns), y, "text-anchor": "middle"}, `${Number((ns / unit).toPrecision(6))} ${name}`));
  }

  function draw() {
    width = chart.clientWidth;
    const drawn = series.filter(({box}) => box.checked), hasStrip = paused.box?.checked;
    const most = Math.max(8, ...drawn.flatMap(({valueAt}) => moments.map((_, i) => valueAt(i))));
    const yOf = (bytes) => TOP + PLOT_HEIGHT * (1 - bytes / most);
    const bottom = yOf(0) + (hasStrip ? GAP + STRIP_HEIGHT : 0);
    const picture = shape("svg", {height: bottom + 22, "aria-hidden": true});
    cursor = shape("line", {class: "cursor", y1: TOP, y2: bottom});
    picture.append(
      ...ticks(most, 5, [1, 2 ** 10, 2 ** 20, 2 ** 30, 2 ** 40])
        .flatMap((bytes) => gridLine(yOf(bytes), midden.bytes(bytes))),
      ...drawn.toReversed().map((each) => outline(each, yOf)),
      ...hasStrip ? pauseStrip(yOf(0) + GAP) : [], ...timeAxis(bottom + 17), cursor,
      ...baseMark(yOf), ...series[0].box.checked ? peakMark(yOf) : []);
    chart.replaceChildren(picture);
    pointAt(step);
  }

  function pointAt(wanted) {
    step = midden.clamp(wanted, 0, last);
    const x = xOf((startOf(step) + moments[step].time_ns) / 2);
    cursor.setAttribute("transform", `translate(${x})`);
    time.textContent =
      `${midden.duration(startOf(step))} to ${midden.duration(moments[step].time_ns)}:`;
    for (const {name, format, valueAt, text} of listed) {
      const isUnread = name === "Resident" && !valueAt(step);
      text.textContent = `${name} ${isUnread ? "not yet read" : format(valueAt(step))}`;
    }
    chart.ariaValueNow = step;
    chart.ariaValueText = [time, ...listed.map(({text}) => text)]
      .map((part) => part.textContent).join(" ");
  }

  byId("legend").append(time, ...listed.map((each) => {
    each.box = midden.element("input", {type: "checkbox", checked: true, onchange: draw});
    each.text = midden.element("span", {});
    return midden.element("label", {className: each.className}, each.box, each.text);
  }));
  byId("timeline-note").textContent = [
    "Each step shows its highest level; point at one, or use the arrow keys.",
    "Heap is the pages that the allocator held, whether or not they were resident.",
    moments.some((moment) => moment.live_bytes > moment.heap_bytes) &&
      "Live is above Heap only where its estimate is too high.",
    hasResident && "Resident is read ten times a second, and can miss a brief peak.",
    pauses.count && `Paused averages ${midden.percent(pauses.total_ns, profile.elapsed_ns)}.`,
  ].filter(Boolean).join(" ");

  Object.assign(chart, {ariaValueMin: 0, ariaValueMax: last});
  chart.onpointermove = (event) => {
    const x = event.clientX - chart.getBoundingClientRect().left;
    pointAt(stepAt(endNs * (x - LEFT) / (width - LEFT - RIGHT)));
  };
  const by = (steps) => () => pointAt(step + steps);
  midden.onKeys(chart, {ArrowLeft: by(-1), ArrowRight: by(1), PageDown: by(-16), PageUp: by(16),
    Home: by(-Infinity), End: by(Infinity)});
  draw();
  addEventListener("resize", draw);
}
