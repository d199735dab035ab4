// The flame graph, with callers above what they call.

function showFlameGraph() {
  const ROW_PIXELS = 20;
  const LEAST_SHARE = 0.002;
  const measures = [["Live", "live_bytes"], ["At the peak", "at_peak_bytes"],
    ["Total", "total_bytes"], ["Growth", "growth_bytes"], ["Lost", "lost_bytes"]]
    .filter(([, field]) => profile.sites.some((site) => site[field] > 0));
  let nodes = [];
  let focus = null;

  function buildTree(field) {
    const branch = (name) => ({name, value: 0, children: new Map()});
    const root = branch("all");
    for (const site of profile.sites.filter((site) => site[field] > 0)) {
      let node = root;
      for (let i = site.stack.length; i--;) {
        const name = profile.frames[site.stack[i]].function;
        if (!node.children.has(name))
          node.children.set(name, branch(name));
        node.value += site[field];
        node = node.children.get(name);
      }
      node.value += site[field];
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
    `${node.name}: ${midden.bytes(node.value)}, ${midden.percent(node.value, nodes[0].value)}`;

  function isFound(node) {
    const wanted = byId("search").value.toLowerCase();
    return wanted !== "" && node.depth > 0 && node.name.toLowerCase().includes(wanted);
  }

  const foundBytes = (node) => isFound(node) ? node.value
    : [...node.children.values()].reduce((sum, child) => sum + foundBytes(child), 0);

  function showStatus() {
    const bytes = foundBytes(nodes[0]);
    byId("flame-status").textContent = byId("search").value
      ? `Found ${midden.bytes(bytes)}, ${midden.percent(bytes, nodes[0].value)}`
      : "Click a function to zoom in.";
  }

  function draw() {
    const x = (bytes) => 100 * Math.max(0, Math.min(1, (bytes - focus.start) / focus.value));
    const width = (node) => x(node.start + node.value) - x(node.start);
    const shown = nodes.filter((node) => width(node) >= 100 * LEAST_SHARE);
    const rows = shown.reduce((most, node) => Math.max(most, node.depth + 1), 1);
    byId("flame").style.height = `${rows * ROW_PIXELS}px`;
    byId("flame").replaceChildren(...shown.map((node) => {
      const box = midden.element("div", {
        title: describe(node),
        onmouseenter: () => byId("flame-status").textContent = describe(node),
        onmouseleave: showStatus,
        onclick: () => zoomTo(node),
      }, node.name);
      box.classList.toggle("above", node.depth < focus.depth);
      box.classList.toggle("found", isFound(node));
      Object.assign(box.style, {left: `${x(node.start)}%`, width: `${width(node)}%`,
        top: `${node.depth * ROW_PIXELS}px`, background: colourOf(node.name)});
      return box;
    }));
    byId("reset").disabled = focus === nodes[0];
    showStatus();
  }

  function zoomTo(node) {
    focus = node;
    draw();
  }

  function layOut() {
    nodes = [];
    place(buildTree(byId("measure").value), 0, 0);
    zoomTo(nodes[0]);
  }

  byId("measure").append(...measures.map(([label, field]) => new Option(label, field)));
  byId("measure").onchange = layOut;
  byId("search").oninput = draw;
  byId("reset").onclick = () => zoomTo(nodes[0]);
  layOut();
}

showFlameGraph();
