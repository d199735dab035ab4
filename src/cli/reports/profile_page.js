// The profile's page, over its chart, tables and flame graph. The data is that of `--format json`,
// except that stacks are positions in `frames`. With a base, every view opens on growth.

const profile = midden.data;
const sitesById = new Map(profile.sites.map((site) => [site.id, site]));
const isExact = profile.sample_bytes === 1 && profile.sampled_from_start;
const wayToStacks = profile.sampled_from_start ? "midden profile --sample 1" : "midden sample start";
const estimate = (bytes) => (isExact ? "" : "≈ ") + midden.bytes(bytes);
// A program that has freed most of its heap by the end is better seen at its peak.
const opensOnPeak = !profile.base && profile.totals.live_bytes < profile.totals.peak_bytes / 4;

// Undefined unless both profiles have the figure.
function growthOf(field, now = profile.totals, base = profile.base_totals) {
  return base && field in base && field in now ? now[field] - base[field] : undefined;
}

function showFigures() {
  const {totals} = profile, blocks = (field) => midden.plural(totals[field], "block");
  function add(label, field, isEstimate, detail, growth = growthOf(field)) {
    const mark = isEstimate && !isExact ? "≈ " : "", level = midden.bytes(totals[field]);
    const isBad = field === "lost_bytes" && totals[field] > 0;
    byId("figures").append(midden.element("div", {className: "figure"},
      midden.element("span", {}, label),
      midden.element("strong", {className: isBad ? "bad" : ""},
        mark + (Number.isFinite(growth) ? midden.change(growth) : level)),
      midden.element("span", {}, Number.isFinite(growth) ? `to ${level}` : detail)));
  }

  if (profile.sample_bytes) {
    add("Live", "live_bytes", true, blocks("live_blocks"));
    add("Peak", "peak_bytes", true, `after ${midden.duration(profile.peak_ns)}`, null);
    add("Total", "total_bytes", true, blocks("total_blocks"));
  }
  if (profile.holders) {
    add("Reachable", "reachable_bytes", false, blocks("reachable_blocks"));
    add("Lost", "lost_bytes", false, blocks("lost_blocks"));
  }
  if (totals.garbage_bytes)
    add("Garbage", "garbage_bytes", false, "awaiting collection", null);
  if (totals.resident_bytes)
    add("Resident", "resident_bytes", false, `peak ${midden.bytes(totals.peak_resident_bytes)}`);

  byId("figures-note").textContent = [
    isExact ? "Every block was sampled, so the figures are exact."
      : profile.sample_bytes && `≈ marks estimates from ${midden.plural(totals.samples, "sample")}.`,
    profile.holders && !isExact && "The holders are counted, with each unsampled block as large " +
      (profile.sample_bytes ? "as its cell, so they do not add up to Live." : "as its cell."),
    totals.resident_bytes && "Resident is the whole process.",
  ].filter(Boolean).join(" ");
  const withCode = (text) =>
    text.split("`").map((part, i) => i % 2 ? midden.element("code", {}, part) : part);
  byId("caveats").append(
    ...profile.caveats.map((caveat) => midden.element("p", {}, ...withCode(caveat))));
}

// A name, which opens to show the stacks of its sites.
function withStack(name, aside, ...sites) {
  const title = [name, midden.element("span", {className: "aside"}, aside)];
  if (!sites.length)
    return midden.element("span", {className: "code"}, ...title);
  const stack = midden.element("div", {className: "stack"});
  const textOf = (site) => site.stack.map((frame) => profile.frames[frame].name).join("\n");
  const ontoggle = () => stack.textContent = sites.map(textOf).join("\n\nand the largest other:\n");
  return midden.element("details", {className: "code", ontoggle},
    midden.element("summary", {}, ...title), stack);
}

const sitesOf = (holder) =>
  [holder.site, holder.other_site].filter(Boolean).map((id) => sitesById.get(id));

function describeHolder(holder, hasOwnColumns = false) {
  const LEAST_PERCENT = 5, others = 100 * holder.other_bytes / holder.own_bytes;
  const isBlocks = holder.kind === "blocks", sites = sitesOf(holder);
  const aside = [
    !holder.held_blocks && "only in the base",
    holder.held_blocks && isBlocks && !hasOwnColumns &&
      `${midden.bytes(holder.own_bytes)} in ${midden.plural(holder.own_blocks, "block")}`,
    others >= LEAST_PERCENT && `${midden.fixed(others, 0)}% ` + [
      !profile.sampled_from_start && "not sampled",
      sites[1] && `from others, such as ${sites[1].name}`].filter(Boolean).join(" or "),
    holder.held_blocks && isBlocks && !sites.length && hasOwnColumns &&
      `${wayToStacks} gives their stacks`,
  ].filter(Boolean).join("; ");
  const name = withStack(holder.name, aside && ` — ${aside}`, ...sites);
  name.classList.toggle("root", !isBlocks);
  return name;
}

const frameNames = profile.frames.map((frame) => frame.name.toLowerCase());
const siteMatches = (site, wanted) =>
  site.stack.some((frame) => frameNames[frame].includes(wanted));
const holderMatches = (holder, wanted) => holder.name.toLowerCase().includes(wanted) ||
  sitesOf(holder).some((site) => siteMatches(site, wanted));

const sizeColumn = (heading, field, adds) => ({heading, field, format: midden.bytes, adds});
const countColumn = (heading, field) => ({heading, field, format: midden.count});
const growthColumn = {heading: "Growth", field: "growth_bytes", format: midden.change};

function totalOf(name) {
  const total = {held_bytes: profile.totals[`${name}_bytes`],
    held_blocks: profile.totals[`${name}_blocks`], growth_bytes: growthOf(`${name}_bytes`)};
  return Object.fromEntries(Object.entries(total).filter(([, value]) => value !== undefined));
}

function showHolders() {
  showTable("holders", {
    items: profile.holders, heading: "Root, and the blocks that it holds", firstRows: 8,
    columns: [growthColumn, sizeColumn("Held", "held_bytes"),
      sizeColumn("Retained", "retained_bytes", false), countColumn("Blocks held", "held_blocks")],
    total: totalOf("reachable"), describe: describeHolder, matches: holderMatches,
  });
  const hasNameless = (holder) =>
    (holder.kind === "blocks" && !holder.site) || holder.children.some(hasNameless);
  if (profile.holders?.some(hasNameless))
    byId("holders").previousElementSibling.append(
      " Where none was sampled, ", midden.element("code", {}, wayToStacks),
      " gives the stacks.");
  for (const [id, heading] of [["lost", "Lost"], ["garbage", "Garbage"]]) {
    showTable(id, {
      items: profile[id], heading: "Site", firstRows: 10,
      columns: [growthColumn, sizeColumn(heading, "held_bytes"),
        countColumn("Blocks", "held_blocks")],
      total: totalOf(id), describe: (holder) => describeHolder(holder, true),
      matches: holderMatches,
    });
  }
}

// Sites that have one name are told apart by the innermost frame that they do not all share.
const namesakes = new Map(profile.sites.map((site) => [site.name, []]));
profile.sites.forEach((site) => namesakes.get(site.name).push(site));

function describeSite(site) {
  const others = namesakes.get(site.name);
  const frame = site.stack.find((own, depth) => !site.name.includes(profile.frames[own].name) &&
    others.some((other) => other.stack[depth] !== own));
  const aside = [frame !== undefined && `via ${profile.frames[frame].name}`,
    !site.samples && "only in the base"].filter(Boolean).join("; ");
  return withStack(site.name, aside && ` — ${aside}`, site);
}

function showSites() {
  byId("sites-note").textContent = [
    !isExact && "All of these are estimates, so Lost can differ from its count.",
    `At the peak is what a site had after ${midden.duration(profile.peak_ns)}, when the heap`,
    "peaked; own peak is the most that it had at any time. A name opens to show its stack.",
  ].filter(Boolean).join(" ");
  showTable("sites", {
    items: profile.sites, heading: "Site", firstRows: 20,
    sortedBy: opensOnPeak ? "at_peak_bytes" : null,
    columns: [growthColumn, sizeColumn("Live", "live_bytes"), countColumn("Blocks", "live_blocks"),
      ...profile.totals.lost_bytes ? [sizeColumn("Lost", "lost_bytes")] : [],
      sizeColumn("At the peak", "at_peak_bytes"), sizeColumn("Own peak", "peak_bytes", false),
      sizeColumn("Total", "total_bytes"), countColumn("Allocations", "total_blocks")],
    describe: describeSite, matches: siteMatches,
  });
}

// A fact is a label, what that means, and figures.
function addFacts(id, facts) {
  byId(id).append(...facts.map(([label, meaning, ...figures]) => midden.element("tr", {},
    midden.element("td", {}, label,
      midden.element("span", {className: "aside"}, meaning && ` — ${meaning}`)),
    ...figures.map((figure) => midden.element("td", {className: "number"}, figure)))));
}

function showResident() {
  const {resident: parts, totals} = profile, base = profile.base?.resident;
  byId("resident-section").hidden = !parts;
  if (!parts)
    return;
  const figures = (bytes, growth) => [...base ? [midden.change(growth)] : [], midden.bytes(bytes)];
  addFacts("resident", [
    ...profile.resident_names.filter(([field]) => parts[field] || base?.[field]).map(
      ([field, ...words]) => [...words, ...figures(parts[field], growthOf(field, parts, base))]),
    [midden.element("b", {}, "All"), "",
      ...figures(totals.resident_bytes, growthOf("resident_bytes"))],
  ]);
}

function showFragmentation() {
  const {internal_bytes: internal, external_bytes: external, span_bytes: spans, idle_bytes: idle} =
    profile.fragmentation;
  if (profile.sample_bytes)
    addFacts("fragmentation", [["Internal", "rounding in the cells in use", estimate(internal),
      midden.percent(internal, internal + profile.totals.live_bytes)]]);
  if (profile.holders)
    addFacts("fragmentation", [
      ["External", "free cells in the pages in use", midden.bytes(external),
        midden.percent(external, spans)],
      ["Idle", "free pages not yet given back", midden.bytes(idle), ""]]);
}

function showPauses() {
  const {count, total_ns: total, longest_ns: longest, histogram} = profile.pauses;
  byId("pauses-section").hidden = !count;
  byId("pauses-note").textContent = `${midden.count(count)} took ${midden.duration(total)}, ` +
    `${midden.percent(total, profile.elapsed_ns)} of the time; ` +
    `the longest ${midden.duration(longest)}.`;
  addFacts("pauses", histogram.map((bucket) =>
    [`Under ${midden.duration(bucket.below_ns)}`, "", midden.count(bucket.count)]));
}

showFigures();
showHolders();
showFlameGraph();
showSites();
showResident();
showFragmentation();
showPauses();
showTimeline(); // last, when a scroll bar has taken its width
