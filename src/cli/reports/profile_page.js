// The profile's page, but for its flame graph. The data is that of `--format json`, except that
// stacks are positions in `frames`.
"use strict";

const profile = midden.data;
const byId = (id) => document.getElementById(id);
const signedBytes = (count) => (count > 0 ? "+" : "") + midden.bytes(count);
const milliseconds = (ns) => `${(ns / 1e6).toFixed(2)} ms`;
const sitesById = new Map(profile.sites.map((site) => [site.id, site]));

function numberCell(value, format) {
  const cell = midden.element("td", {className: "number"}, format(value));
  cell.dataset.value = value;
  cell.classList.toggle("grown", format === signedBytes && value > 0);
  return cell;
}

// A column is [heading, field, format]. Those that the profile has no figures for are left out.
function fillHead(table, first, columns, example, ...more) {
  const kept = columns.filter(([, field]) => example && field in example);
  table.createTHead().append(midden.element("tr", {}, midden.element("th", {}, first),
    ...kept.map(([heading]) => midden.element("th", {className: "number"}, heading)), ...more));
  table.createTBody();
  return (item) => kept.map(([, field, format]) => numberCell(item[field], format));
}

// A name, which opens to show the site's stack.
function withStack(name, site) {
  if (!site)
    return midden.element("span", {className: "code"}, name);
  const stack = midden.element("div", {className: "stack"});
  const ontoggle = () => {
    stack.textContent = site.stack.map((frame) => profile.frames[frame].name).join("\n");
  };
  return midden.element("details", {className: "code", ontoggle},
    midden.element("summary", {}, name), stack);
}

function showFigures() {
  const {totals, base_totals: base} = profile;
  const figures = [["Live", "live_bytes"], ["Peak", "peak_bytes"], ["Total", "total_bytes"],
    ["Reachable", "reachable_bytes"], ["Lost", "lost_bytes"], ["Garbage", "garbage_bytes"]];
  for (const [label, field] of figures) {
    if (!(field in totals) || (label === "Garbage" && !totals[field]))
      continue;
    const growth = base && field in base ? `, ${signedBytes(totals[field] - base[field])}` : "";
    byId("figures").append(midden.figure(label + growth, midden.bytes(totals[field]),
      label === "Lost" && totals[field] ? "bad" : ""));
  }
  byId("warning").hidden = profile.all_roots_found === true;
  byId("warning").textContent = profile.holders
    ? "Some roots could not be searched, so blocks may be called lost that are not."
    : "This profile has no snapshot, so its holders are not known.";
}

function showTimeline() {
  if (typeof Dygraph === "undefined") {
    byId("timeline").replaceWith(midden.element("p", {className: "note"},
      "This midden was built without dygraphs, which draws this chart."));
    return;
  }
  const hasPauses = profile.pauses.count > 0;
  const step = profile.elapsed_ns / profile.timeline.length;
  const rows = profile.timeline.map((moment) => [moment.time_ns / 1e9, moment.live_bytes,
    moment.heap_bytes, ...hasPauses ? [Math.min(100, 100 * moment.pause_ns / step)] : []]);
  const seconds = (value) => `${Number(value.toPrecision(3))} s`;
  const percent = (value) => `${Math.round(value)}%`;
  const axis = (format, more) => ({axisLabelFormatter: format, valueFormatter: format, ...more});
  new Dygraph(byId("timeline"), rows, {
    labels: ["Time", "Live", "Heap", ...hasPauses ? ["Paused"] : []],
    colors: ["accent", "second", "third"].map(midden.colour),
    series: {Live: {fillGraph: true}, Paused: {axis: "y2", strokeWidth: 0.5}},
    axes: {
      x: axis(seconds, {drawGrid: false}),
      y: axis(midden.bytes, {labelsKMG2: true, axisLabelWidth: 76}),
      y2: axis(percent, {valueRange: [0, 100]}),
    },
    includeZero: true,
    strokeWidth: 1.5,
    gridLineColor: midden.colour("line"),
    axisLineColor: midden.colour("muted"),
    legend: "always",
    labelsDiv: byId("legend"),
  });
}

function showHolders(id, holders, columns) {
  byId(`${id}-section`).hidden = !holders?.length;
  if (!holders?.length)
    return;
  const table = byId(id);
  const cellsOf = fillHead(table, "", columns, holders[0], midden.element("th", {}));
  const whole = holders.reduce((sum, holder) => sum + holder.held_bytes, 0);
  const isLarge = (holder) => holder.held_bytes >= whole / 20;

  // Puts rows before `next`, the smallest behind a last row. Returns a way to remove them all.
  function addRows(siblings, depth, next, count = Math.max(5, siblings.filter(isLarge).length)) {
    const removers = siblings.slice(0, count).map((holder) => addRow(holder, depth, next));
    if (siblings.length > count) {
      const more = midden.element("button", {}, `${siblings.length - count} more`);
      const row = midden.element("tr", {}, midden.element("td", {colSpan: 9}, more));
      more.style.marginLeft = `${14 * depth + 20}px`;
      more.onclick = () => {
        removers.push(addRows(siblings.slice(count), depth, row, 50));
        row.remove();
      };
      table.tBodies[0].insertBefore(row, next);
      removers.push(() => row.remove());
    }
    return () => removers.forEach((remove) => remove());
  }

  function addRow(holder, depth, next) {
    const toggle = midden.element("button",
      {disabled: !holder.children.length, ariaLabel: "What it holds", ariaExpanded: "false"});
    const name = withStack(holder.name, sitesById.get(holder.site));
    const branch = midden.element("div", {className: "branch"}, toggle, name);
    const fill = midden.element("div", {});
    const row = midden.element("tr", {}, midden.element("td", {}, branch), ...cellsOf(holder),
      midden.element("td", {}, midden.element("div", {className: "bar"}, fill)));
    name.classList.toggle("root", holder.kind !== "blocks");
    branch.style.marginLeft = `${14 * depth}px`;
    fill.style.width = midden.percent(holder.held_bytes, whole);
    table.tBodies[0].insertBefore(row, next);

    let removeChildren = null;
    const open = (count) => {
      removeChildren = addRows(holder.children, depth + 1, row.nextSibling, count);
      toggle.ariaExpanded = "true";
    };
    const close = () => {
      removeChildren?.();
      removeChildren = null;
      toggle.ariaExpanded = "false";
    };
    toggle.onclick = () => removeChildren ? close() : open();
    const large = holder.children.filter(isLarge).length;
    if (large)
      open(holder.children.length > large + 1 ? large : large + 1);
    return () => {
      close();
      row.remove();
    };
  }

  addRows(holders, 0, null);
}

// Sorts by the second column, and then by any whose heading is clicked. Returns a way to sort again.
function makeSortable(table) {
  const headings = [...table.tHead.rows[0].cells];
  let column = Math.min(1, headings.length - 1);
  let isAscending = false;
  const compare = (a, b) => column
    ? a.cells[column].dataset.value - b.cells[column].dataset.value
    : a.cells[0].textContent.localeCompare(b.cells[0].textContent, "en", {numeric: true});

  function sort() {
    const body = table.tBodies[0];
    body.append(...[...body.rows].sort((a, b) => isAscending ? compare(a, b) : compare(b, a)));
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[column].setAttribute("aria-sort", isAscending ? "ascending" : "descending");
  }

  headings.forEach((heading, position) => {
    heading.tabIndex = 0;
    heading.onkeydown = (event) => { if (event.key === "Enter") heading.click(); };
    heading.onclick = () => {
      isAscending = position === column ? !isAscending : position === 0;
      column = position;
      sort();
    };
  });
  return sort;
}

function showSites() {
  const table = byId("sites");
  const columns = [["Live", "live_bytes", midden.bytes], ["Growth", "growth_bytes", signedBytes],
    ["Blocks", "live_blocks", midden.count], ["Lost", "lost_bytes", midden.bytes],
    ["Peak", "peak_bytes", midden.bytes], ["Total", "total_bytes", midden.bytes],
    ["Allocations", "total_blocks", midden.count]];
  const cellsOf = fillHead(table, "Site", columns, profile.sites[0]);
  const rankings = columns.map(([, field]) =>
    profile.sites.filter((site) => site[field] > 0).sort((a, b) => b[field] - a[field]));
  const sort = makeSortable(table);

  // The largest by every column, so that whichever is sorted on begins right.
  function fill() {
    const wanted = byId("filter").value.toLowerCase();
    const hits = profile.frames.map((frame) => frame.name.toLowerCase().includes(wanted));
    const matches = (site) => !wanted || site.stack.some((frame) => hits[frame]);
    const shown = new Set(rankings.flatMap((sites) => sites.filter(matches).slice(0, 25)));
    table.tBodies[0].replaceChildren(...[...shown].map((site) => midden.element("tr", {},
      midden.element("td", {}, withStack(site.name, site)), ...cellsOf(site))));
    byId("sites-note").textContent = `${shown.size} of ${midden.count(profile.sites.length)} ` +
      "sites: the largest by each column. Click a heading to sort, or a site for its stack.";
    sort();
  }

  fill();
  byId("filter").oninput = fill;
}

function addFacts(id, facts) {
  byId(id).append(...facts.map(([label, ...values]) => midden.element("tr", {},
    midden.element("td", {}, label),
    ...values.map((value) => midden.element("td", {className: "number"}, value)))));
}

function showFragmentation() {
  const {internal_bytes: internal, external_bytes: external, span_bytes: spans, idle_bytes: idle} =
    profile.fragmentation;
  addFacts("fragmentation", [["Internal: rounding in the cells in use", midden.bytes(internal),
    midden.percent(internal, internal + profile.totals.live_bytes)]]);
  if (profile.holders)
    addFacts("fragmentation", [
      ["External: free cells in the pages in use", midden.bytes(external),
        midden.percent(external, spans)],
      ["Idle: free pages not yet given back", midden.bytes(idle), ""]]);
}

function showPauses() {
  const {count, total_ns: total, longest_ns: longest, histogram} = profile.pauses;
  byId("pauses-note").textContent = !count ? "No collection ran." :
    `${midden.count(count)} took ${milliseconds(total)}, ` +
    `${midden.percent(total, profile.elapsed_ns)} of the time; the longest ${milliseconds(longest)}.`;
  addFacts("pauses", histogram.map((bucket) =>
    [`Under ${milliseconds(bucket.below_ns)}`, midden.count(bucket.count)]));
}

const growthColumn = ["Growth", "growth_bytes", signedBytes];
const blocksColumn = ["Blocks", "held_blocks", midden.count];
showFigures();
showTimeline();
showHolders("holders", profile.holders, [["Held", "held_bytes", midden.bytes], growthColumn,
  ["Retained", "retained_bytes", midden.bytes], blocksColumn]);
showHolders("lost", profile.lost, [["Lost", "held_bytes", midden.bytes], growthColumn, blocksColumn]);
showSites();
showFragmentation();
showPauses();
