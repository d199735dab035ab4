// The replay's page: the results, and a stepper that shows each policy's heap at one step.

const {element, bytes, count, percent, plural} = midden;
const START = 0, PEAK = 1, LEAST_WINDOW_BYTES = 1024;

// What is on show: the trace, its scenes' requests, its heaps, and the view that they share.
let shown = null;

// Why a trial did not finish, in the table's words.
function troubleOf({result, budgetSeconds, regionBytes}) {
  const done = plural(result.requests_done, "request");
  if (result.status === "over budget")
    return `Out of time after ${budgetSeconds} s and ${done}; --budget 0 lifts the limit`;
  if (result.status === "out of memory")
    return `Out of memory at request ${count(result.requests_done + 1)}, ` +
      `in a region of ${bytes(regionBytes)}`;
  if (result.fault_request)
    return `Failed at request ${count(result.fault_request)}: ${result.fault}`;
  return `Failed after ${done}: ${result.fault}`;
}

function describeRequest({kinds, sizes, origins, idOf}, i) {
  if (kinds[i] === FREE && origins[i] === i)
    return "free a null pointer";
  const id = idOf(i), size = plural(sizes[i], "byte");
  return [`allocate ${size} as id ${id}`, `resize id ${id} to ${size}`, `free id ${id}`][kinds[i]];
}

function describeLimit({trace, scenes}) {
  const drawn = scenes[START].length, peak = `at step ${count(trace.peakStep)}`;
  if (drawn === trace.requests)
    return "";
  return ` The first ${count(drawn)} steps are drawn` + (trace.peakStep <= drawn ? "."
    : scenes[PEAK].length ? `, and the peak ${peak}.`
      : `. The peak, ${peak}, has too many blocks to draw.`);
}

function draw() {
  const {trace, view: {requests, done, step, start, end}} = shown;
  byId("request").textContent = `Step ${count(step)} of ${count(trace.requests)}: ` +
    `${done ? describeRequest(requests, done - 1) : "nothing yet"}. ` +
    `${bytes(requests.liveBytes[done])} live${step === trace.peakStep ? ", the peak" : ""}.`;
  byId("window").textContent = `Offsets ${count(start)} to ${count(end)}, row by row. Click a ` +
    "heap to zoom in, or use the arrow keys, Enter and Escape there." + describeLimit(shown);
  // Not `disabled`, which would take the keyboard's focus away.
  byId("back").ariaDisabled = step === 0;
  byId("forward").ariaDisabled = stepAfter(step) === step;
  byId("whole").ariaDisabled = end - start >= shown.widest;
  shown.heaps.forEach((heap) => heap.draw());
}

let frame = 0;
function redraw() {
  cancelAnimationFrame(frame);
  if (shown)
    frame = requestAnimationFrame(draw);
}

const hasPeakScene = () => shown.scenes[PEAK].length > 0;

function stepAfter(step) {
  if (step < shown.scenes[START].length)
    return step + 1;
  return hasPeakScene() ? shown.trace.peakStep : step;
}

// Goes to the last step that is drawn and is not past this one.
function goTo(wanted) {
  const scene = hasPeakScene() && wanted >= shown.trace.peakStep ? PEAK : START;
  const requests = shown.scenes[scene];
  const done = midden.clamp(Math.round(wanted) || 0, 0, requests.length);
  const step = done && requests.steps[done - 1];
  Object.assign(shown.view, {scene, requests, done, step});
  byId("slider").value = byId("step").value = step;
  redraw();
}

function zoom(centre, span) {
  span = Math.min(Math.ceil(Math.max(span, LEAST_WINDOW_BYTES) / 256) * 256, shown.widest);
  shown.view.start = Math.floor(midden.clamp(centre - span / 2, 0, shown.widest - span) / 8) * 8;
  shown.view.end = shown.view.start + span;
  redraw();
}

function resultRow(trial) {
  const {result} = trial, share = (value) => percent(value, 1);
  const cell = (value, format) =>
    element("td", {className: "number"}, value === null ? "–" : format(value));
  const cells = result.status === "ok" ? [
    cell(result.utilization, share), cell(result.peak_heap_bytes, bytes),
    cell(result.internal_fragmentation, share), cell(result.external_fragmentation, share),
    cell(result.ns_per_request, (ns) => midden.fixed(ns, 1)),
    cell(result.slowest_request_ns, (ns) => `${count(ns)} ns`),
  ] : [element("td", {className: "number bad", colSpan: 6}, troubleOf(trial))];
  return element("tr", {}, element("td", {}, result.policy), ...cells);
}

async function showTrace(index) {
  const trace = midden.data[index];
  byId("results").replaceChildren(...trace.trials.map(resultRow));
  byId("results-note").textContent = `Utilization is the peak of ${bytes(trace.peakBytes)} live, ` +
    `at step ${count(trace.peakStep)}, over the largest that the heap ever was. Internal ` +
    "(headers and padding) and external (the space between blocks) are shares of the heap at " +
    "that step, when it may have been smaller.";
  const scenes = await Promise.all(trace.scenes.map((scene, i) => loadRequests(scene, i === PEAK)));
  const trials =
    await Promise.all(trace.trials.filter((trial) => trial.scenes.length).map(loadTrial));
  if (byId("trace").selectedIndex !== index)
    return;

  // All heaps share one scale. It opens on less than all of bump's, if that dwarfs the rest.
  const reach = (trial) => Math.max(trial.controlBytes,
    ...trial.scenes.map(({extents}) => extents.reduce((a, b) => Math.max(a, b), 0)));
  const farthest = (some) => Math.ceil(Math.max(1, ...some.map(reach)) / 256) * 256;
  const reusing = trials.filter((trial) => trial.result.policy !== "bump"), view = {};
  shown = {trace, scenes, view, widest: farthest(trials),
    heaps: trials.map((trial) => makeHeap(trial, view, zoom))};
  const isDwarfed = reusing.length && shown.widest > 2 * farthest(reusing);
  zoom(0, farthest(isDwarfed ? reusing : trials));
  byId("slider").max = scenes[START].length;
  byId("step").max = Math.max(scenes[START].length, hasPeakScene() ? trace.peakStep : 0);
  byId("peak").disabled = trace.peakStep > scenes[START].length && !hasPeakScene();
  goTo(trace.peakStep);
  byId("heaps").replaceChildren(...shown.heaps.map((heap) => heap.card));
}

function whenShown(action) {
  return (event) => shown && action(shown.view, event);
}

byId("trace").append(...midden.data.map((trace) => element("option", {}, trace.name)));
byId("trace").onchange = (event) => showTrace(event.target.selectedIndex);
byId("slider").oninput = byId("step").onchange =
  whenShown((view, event) => goTo(event.target.valueAsNumber));
byId("back").onclick = whenShown((view) => goTo(view.step - 1));
byId("forward").onclick = whenShown((view) => goTo(stepAfter(view.step)));
byId("peak").onclick = whenShown(() => goTo(shown.trace.peakStep));
byId("whole").onclick = whenShown(({start, end}) => zoom((start + end) / 2, (end - start) * ZOOM));
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
showTrace(0);
