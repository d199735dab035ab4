// Draws each policy's heap at one step of a trace. Step N is the heap after N requests. A request
// that allocates or resizes makes a block, which lasts until the next request for the same id.
"use strict";

const {element, bytes, count, percent} = midden;
const byId = (id) => document.getElementById(id);
const ALLOC = 0, FREE = 2, HEADER_BYTES = 4, FOREVER = 2 ** 32 - 1;
const ZOOM = 8, LEAST_WINDOW_BYTES = 1024;

// What is on show: a trace's columns, its heaps, the step, and the range of offsets.
let shown = null;

// Reading the columns, as page.c packs them.

async function unpack(text, length, holdsChanges = false) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const varints = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Uint32Array(length);
  for (let i = 0, at = 0; i < length; i++) {
    let zigzag = 0, scale = 1;
    for (; varints[at] >= 128; scale *= 128)
      zigzag += (varints[at++] - 128) * scale;
    zigzag += varints[at++] * scale;
    const value = zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2;
    values[i] = holdsChanges && i ? values[i - 1] + value : value;
  }
  return values;
}

async function loadRequests(trace) {
  const {steps} = trace;
  const kinds = await unpack(trace.kinds, steps), sizes = await unpack(trace.sizes, steps);
  const slots = await unpack(trace.slots, steps, true);
  // For each request: the one that ends its block, the one whose block it ends, and the total.
  const ends = new Uint32Array(steps).fill(FOREVER), origins = new Uint32Array(steps);
  const liveBytes = new Float64Array(steps + 1), latest = new Uint32Array(steps);
  for (let i = 0; i < steps; i++) {
    liveBytes[i + 1] = liveBytes[i] + sizes[i];
    if (kinds[i] !== ALLOC) {
      origins[i] = latest[slots[i]];
      ends[origins[i]] = i;
      liveBytes[i + 1] -= sizes[origins[i]];
    }
    if (kinds[i] === FREE)
      ends[i] = i;
    latest[slots[i]] = i;
  }
  const low = await unpack(trace.lowIds, steps, true);
  const high = await unpack(trace.highIds, steps, true);
  const idOf = (i) => BigInt(high[i]) << 32n | BigInt(low[i]);
  return {kinds, sizes, ends, origins, liveBytes, idOf};
}

async function loadHeap(trial) {
  return {
    ...trial,
    offsets: await unpack(trial.offsets, trial.steps, true),
    paddings: await unpack(trial.paddings, trial.steps),
    extents: await unpack(trial.extents, trial.steps, true),
    canvas: element("canvas", {role: "img", ariaLabel: `The heap under ${trial.result.policy}`}),
    caption: element("p", {className: "note"}),
    pointed: element("p", {className: "note"}),
  };
}

// A block with a header ends just short of the next one; a cell has none, and ends aligned.
function placeOf(heap, i) {
  const offset = heap.offsets[i], size = shown.sizes[i], end = offset + size + heap.paddings[i];
  return {start: end % 8 ? offset - HEADER_BYTES : offset, offset, size, end};
}

// Drawing. The window's offsets run through the rows like text, and each pixel of a row is a mix
// of what its bytes hold, so that a million blocks draw as truly as ten.

function geometry(heap) {
  const span = shown.end - shown.start, {width, height} = heap.canvas;
  const rows = span > 2 ** 20 ? 64 : span > 2 ** 14 ? 32 : span > 2 ** 11 ? 16 : 8;
  return {width, rows, rowHeight: height / rows, pixelsPerByte: width * rows / span};
}

function cover(shares, pixelsPerByte, start, end) {
  const to = Math.min((end - shown.start) * pixelsPerByte, shares.length);
  for (let at = Math.max((start - shown.start) * pixelsPerByte, 0); at < to;) {
    const pixel = Math.floor(at), next = Math.min(pixel + 1, to);
    shares[pixel] += next - at;
    at = next;
  }
}

function channels(name) {
  const hex = midden.colour(name);
  return [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
}

// Layers of coverage, each inside the one before.
function paint(heap, step) {
  const {width, rows, pixelsPerByte} = geometry(heap);
  const [extent, occupied, requested, control, seams] =
    Array.from({length: 5}, () => new Float32Array(width * rows));
  cover(extent, pixelsPerByte, 0, step ? heap.extents[step - 1] : heap.controlBytes);
  cover(control, pixelsPerByte, 0, heap.controlBytes);
  for (let i = 0; i < step; i++) {
    if (shown.ends[i] < step)
      continue;
    const {start, offset, size, end} = placeOf(heap, i);
    cover(occupied, pixelsPerByte, start, end);
    cover(requested, pixelsPerByte, offset, offset + size);
    if ((end - start) * pixelsPerByte >= 4 && end > shown.start && end <= shown.end)
      seams[Math.ceil((end - shown.start) * pixelsPerByte) - 1] = 1;
  }

  const [card, line, second, accent, third] =
    ["card", "line", "second", "accent", "third"].map(channels);
  const image = new ImageData(width, rows);
  for (let pixel = 0; pixel < width * rows; pixel++) {
    for (let c = 0; c < 3; c++) {
      const mixed = card[c] + extent[pixel] * (line[c] - card[c]) +
        control[pixel] * (third[c] - line[c]) + occupied[pixel] * (second[c] - line[c]) +
        requested[pixel] * (accent[c] - second[c]);
      image.data[4 * pixel + c] = seams[pixel] ? card[c] : mixed;
    }
    image.data[4 * pixel + 3] = 255;
  }
  return image;
}

function outline(heap, context, {start, end}) {
  const {width, rows, rowHeight, pixelsPerByte} = geometry(heap);
  const from = (start - shown.start) * pixelsPerByte, to = (end - shown.start) * pixelsPerByte;
  context.strokeStyle = midden.colour("bad");
  context.lineWidth = 2 * devicePixelRatio;
  for (let row = Math.max(Math.floor(from / width), 0); row < rows && row * width < to; row++) {
    const left = Math.max(from - row * width, 0), right = Math.min(to - row * width, width);
    context.strokeRect(left, row * rowHeight, Math.max(right - left, 2), rowHeight - 1);
  }
}

function drawHeap(heap) {
  const {canvas} = heap, step = Math.min(shown.step, heap.steps);
  canvas.width = Math.max(canvas.clientWidth * devicePixelRatio, 1);
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const {width, rows, rowHeight} = geometry(heap), context = canvas.getContext("2d");
  const strip = element("canvas", {width, height: rows});
  strip.getContext("2d").putImageData(paint(heap, step), 0, 0);
  context.imageSmoothingEnabled = false;
  context.globalAlpha = step < shown.step ? 0.3 : 1;
  for (let row = 0; row < rows; row++)
    context.drawImage(strip, 0, row, width, 1, 0, row * rowHeight, width, rowHeight - (rows < 64));

  if (step < shown.step) {
    heap.caption.textContent = `Stopped after step ${count(step)}: ${heap.result.status}`;
    return;
  }
  const last = step - 1, extent = step ? heap.extents[last] : heap.controlBytes;
  if (step)
    outline(heap, context, placeOf(heap, shown.kinds[last] === FREE ? shown.origins[last] : last));
  heap.caption.textContent = `${bytes(extent)}${extent > shown.end ? " (part shown)" : ""}, ` +
    `${percent(shown.liveBytes[step], extent)} live`;
}

function describeRequest(i) {
  const id = shown.idOf(i), size = `${count(shown.sizes[i])} bytes`;
  const texts = [`allocate ${size} as id ${id}`, `resize id ${id} to ${size}`, `free id ${id}`];
  return texts[shown.kinds[i]];
}

function draw() {
  const {step, steps} = shown;
  byId("request").textContent = `Step ${count(step)} of ${count(steps)}: ` +
    `${step ? describeRequest(step - 1) : "nothing yet"}. ${bytes(shown.liveBytes[step])} live.`;
  byId("window").textContent = `Offsets ${count(shown.start)} to ${count(shown.end)}, ` +
    "row by row. Click a heap to zoom in." + shown.remark;
  byId("back").disabled = step === 0;
  byId("forward").disabled = step === steps;
  byId("whole").disabled = shown.end - shown.start >= shown.widest;
  shown.heaps.forEach(drawHeap);
}

// Controls.

let frame = 0;
function redraw() {
  cancelAnimationFrame(frame);
  if (shown)
    frame = requestAnimationFrame(draw);
}

function goTo(step) {
  shown.step = Math.max(0, Math.min(Math.round(step) || 0, shown.steps));
  byId("slider").value = byId("step").value = shown.step;
  redraw();
}

function zoom(centre, span) {
  span = Math.min(Math.ceil(Math.max(span, LEAST_WINDOW_BYTES) / 256) * 256, shown.widest);
  shown.start = Math.floor(Math.max(0, Math.min(centre - span / 2, shown.widest - span)) / 8) * 8;
  shown.end = shown.start + span;
  redraw();
}

function offsetUnder(heap, event) {
  const {width, rowHeight, pixelsPerByte} = geometry(heap);
  const row = Math.floor(event.offsetY * devicePixelRatio / rowHeight);
  return shown.start + Math.floor((row * width + event.offsetX * devicePixelRatio) / pixelsPerByte);
}

function describeOffset(heap, at) {
  const step = Math.min(shown.step, heap.steps);
  for (let i = 0; i < step; i++) {
    const place = shown.ends[i] >= step && placeOf(heap, i);
    if (place && at >= place.start && at < place.end)
      return `id ${shown.idOf(i)}: ${count(place.size)} bytes at ${count(place.offset)}, ` +
        `from step ${count(i + 1)}`;
  }
  return `${count(at)}: ${at < heap.controlBytes ? "control data" : "no block"}`;
}

function heapCard(heap) {
  heap.canvas.onclick = (event) => zoom(offsetUnder(heap, event), (shown.end - shown.start) / ZOOM);
  heap.canvas.onmousemove = (event) =>
    heap.pointed.textContent = describeOffset(heap, offsetUnder(heap, event));
  heap.canvas.onmouseleave = () => heap.pointed.textContent = "";
  return element("section", {},
    element("div", {className: "controls"}, element("h2", {}, heap.result.policy), heap.caption),
    heap.canvas, heap.pointed);
}

function resultRow({result}) {
  const cell = (value, format) =>
    element("td", {className: "number"}, value === null ? "–" : format(value));
  const share = (value) => percent(value, 1);
  const cells = result.status === "ok" ? [
    cell(result.utilization, share), cell(result.peak_heap_bytes, bytes),
    cell(result.internal_fragmentation, share), cell(result.external_fragmentation, share),
    cell(result.ns_per_request, (ns) => ns.toFixed(1)),
    cell(result.slowest_request_ns, (ns) => `${count(ns)} ns`),
  ] : [
    element("td", {className: "number bad", colSpan: 6},
      `${result.fault ?? result.status}, after ${count(result.requests_done)} requests`),
  ];
  return element("tr", {}, element("td", {}, result.policy), ...cells);
}

async function showTrace(index) {
  const trace = midden.data[index], {steps, trials} = trace;
  byId("results").replaceChildren(...trials.map(resultRow));
  const requests = await loadRequests(trace);
  const heaps = await Promise.all(trials.filter((trial) => trial.controlBytes).map(loadHeap));
  if (byId("trace").selectedIndex !== index)
    return;

  // All heaps share one scale. It opens on less than all of bump's, if that dwarfs the rest.
  const reach = (heap) => heap.extents.reduce((a, b) => Math.max(a, b), heap.controlBytes);
  const farthest = (some) => Math.ceil(Math.max(1, ...some.map(reach)) / 256) * 256;
  const reusing = heaps.filter((heap) => heap.result.policy !== "bump");
  const remark =
    steps < trials[0].result.requests ? ` The first ${count(steps)} requests are drawn.` : "";
  shown = {...requests, steps, heaps, remark, peakStep: trace.peakStep, widest: farthest(heaps)};
  const isDwarfed = reusing.length && shown.widest > 2 * farthest(reusing);
  zoom(0, farthest(isDwarfed ? reusing : heaps));
  byId("heaps").replaceChildren(...heaps.map(heapCard));
  byId("slider").max = byId("step").max = steps;
  goTo(trace.peakStep);
}

function whenShown(action) {
  return (event) => shown && action(event);
}

byId("trace").append(...midden.data.map((trace) => element("option", {}, trace.name)));
byId("trace").onchange = (event) => showTrace(event.target.selectedIndex);
byId("slider").oninput = byId("step").onchange =
  whenShown((event) => goTo(event.target.valueAsNumber));
byId("back").onclick = whenShown(() => goTo(shown.step - 1));
byId("forward").onclick = whenShown(() => goTo(shown.step + 1));
byId("peak").onclick = whenShown(() => goTo(shown.peakStep));
byId("whole").onclick =
  whenShown(() => zoom((shown.start + shown.end) / 2, (shown.end - shown.start) * ZOOM));
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
showTrace(0);
