// The flame graph, with callers above what they call.

function showFlameGraph() {
  const ROW_PIXELS = 20;
  const LEAST_SHARE = 0.002;
  const growth = (site) => site.growth_bytes;
  const measures = new Map([
    ["Growth", growth], ["Shrinkage", (site) => -growth(site)], ["Live", (site) => site.live_bytes],
    ["At the peak", (site) => site.at_peak_bytes], ["Total", (site) => site.total_bytes],
    ["Lost", (site) => site.lost_bytes],
  ].filter(([, valueOf]) => profile.sites.some((site) => valueOf(site) > 0)));
  const flame = byId("flame");
  // `focus` fills the width, and `current` is the one box that Tab stops at.
  let nodes = [], shown = [], focus = null, current = null, pointed = null;

  function buildTree(valueOf) {
    const branch = (name, parent) => ({name, parent, value: 0, children: new Map()});
    const root = branch("all");
    for (const site of profile.sites.filter((site) => valueOf(site) > 0)) {
      let node = root;
      for (let i = site.stack.length; i--;) {
        const name = profile.frames[site.stack[i]].function;
        if (!node.children.has(name))
          node.children.set(name, branch(name, node));
        node.value += valueOf(site);
        node = node.children.get(name);
      }
      node.value += valueOf(site);
    }
    return root;
  }

  // Lists a node and all below it, the largest callee on the left. `start` is in bytes.
  function place(node, depth, start) {
    nodes.push(Object.assign(node, {depth, start}));
    for (const child of [...node.children.values()].sort((a, b) => b.value - a.value)) {
      place(child, depth + 1, start);
      start += child.value;
    }
  }

  function colourOf(name) {
    let hash = 0;
    for (const letter of name)
      hash = (hash * 31 + letter.codePointAt(0)) % 1009;
    const channels = [[243, 233], [217, 163], [164, 107]];
    return `rgb(${channels.map(([pale, deep]) => Math.round(pale + (deep - pale) * hash / 1009))})`;
  }

  const describe = (node) =>
    `${estimate(node.value)}, ${midden.percent(node.value, nodes[0].value)}: ${node.name}`;

  function isFound(node) {
    const wanted = byId("search").value.toLowerCase();
    return wanted !== "" && node.depth > 0 && node.name.toLowerCase().includes(wanted);
  }

  const foundBytes = (node) => isFound(node) ? node.value
    : [...node.children.values()].reduce((sum, child) => sum + foundBytes(child), 0);

  function showStatus() {
    const node = pointed ?? (flame.contains(document.activeElement) && current);
    const bytes = node || !byId("search").value ? null : foundBytes(nodes[0]);
    byId("flame-status").textContent = node ? describe(node)
      : bytes !== null ? `Found ${estimate(bytes)}, ${midden.percent(bytes, nodes[0].value)}`
        : "Click a function to zoom in; or move with the arrow keys, and use Enter and Escape.";
  }

  function pointAt(node) {
    pointed = node;
    showStatus();
  }

  function moveTo(node) {
    if (!shown.includes(node))
      return;
    current.box.tabIndex = -1;
    current = node;
    node.box.tabIndex = 0;
    node.box.focus();
    pointAt(null);
  }

  function draw() {
    const x = (bytes) => 100 * midden.clamp((bytes - focus.start) / focus.value, 0, 1);
    const width = (node) => x(node.start + node.value) - x(node.start);
    shown = nodes.filter((node) => width(node) >= 100 * LEAST_SHARE);
    current = focus;
    const rows = shown.reduce((most, node) => Math.max(most, node.depth + 1), 1);
    flame.style.height = `${rows * ROW_PIXELS}px`;
    flame.replaceChildren(...shown.map((node) => {
      const box = node.box = midden.element("button", {
        ariaLabel: describe(node),
        tabIndex: node === current ? 0 : -1,
        onpointermove: () => pointAt(node),
        onclick: () => zoomTo(node),
      }, node.depth ? node.name : `all: ${estimate(node.value)}`);
      box.classList.toggle("above", node.depth < focus.depth);
      box.classList.toggle("found", isFound(node));
      Object.assign(box.style, {left: `${x(node.start)}%`, width: `${width(node)}%`,
        top: `${node.depth * ROW_PIXELS}px`, background: colourOf(node.name)});
      return box;
    }));
    byId("reset").disabled = focus === nodes[0];
    pointAt(null);
  }

  function zoomTo(node) {
    focus = node;
    draw();
    moveTo(node);
  }

  // Widths cannot be negative, so neither half of a comparison comes to the headline alone.
  function noteOn(measure) {
    if (measure !== "Growth" && measure !== "Shrinkage")
      return "";
    const grown = midden.sum(profile.sites, (site) => Math.max(growth(site), 0));
    const net = midden.sum(profile.sites, growth);
    return `Some sites grew by ${midden.bytes(grown)} and others shrank by ` +
      `${midden.bytes(grown - net)}, which makes ${midden.change(net)}. ` +
      `These are the ones that ${measure === "Growth" ? "grew" : "shrank"}.`;
  }

  function layOut() {
    nodes = [];
    place(buildTree(measures.get(byId("measure").value)), 0, 0);
    byId("flame-note").textContent = noteOn(byId("measure").value);
    focus = nodes[0];
    draw();
  }

  function moveAlongRow(direction) {
    const row = shown.filter((node) => node.depth === current.depth);
    moveTo(row[row.indexOf(current) + direction]);
  }

  byId("flame-section").hidden = !measures.size;
  if (!measures.size)
    return;
  byId("measure").append(...[...measures.keys()].map((label) => new Option(label)));
  if (opensOnPeak)
    byId("measure").value = "At the peak";
  byId("measure").onchange = layOut;
  byId("search").oninput = draw;
  byId("reset").onclick = () => zoomTo(nodes[0]);
  flame.onpointerleave = () => pointAt(null);
  flame.addEventListener("focusin", showStatus);
  flame.addEventListener("focusout", showStatus);
  midden.onKeys(flame, {
    ArrowUp: () => moveTo(current.parent),
    ArrowDown: () => moveTo(shown.find((node) => node.parent === current)),
    ArrowLeft: () => moveAlongRow(-1),
    ArrowRight: () => moveAlongRow(1),
    Escape: () => zoomTo(nodes[0]),
  });
  layOut();
}
