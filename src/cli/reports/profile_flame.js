// The flame graph, with callers above what they call. D3 lays it out.

function showFlameGraph() {
  const ROW_PIXELS = 20;
  const LEAST_SHARE = 0.002;
  const measures = [["Live", "live_bytes"], ["At the peak", "at_peak_bytes"],
    ["Total", "total_bytes"], ["Growth", "growth_bytes"], ["Lost", "lost_bytes"]]
    .filter(([, field]) => profile.sites.some((site) => site[field] > 0));
  const shade = d3.scale.linear().domain([0, 1]).range(["#f3d9a4", "#e9a36b"]);
  let nodes = [];
  let focus = null;

  // A node's own bytes go in a nameless child, since D3 counts only leaves.
  function buildTree(field) {
    const branch = (name) => ({name, children: [], byName: new Map()});
    const root = branch("all");
    for (const site of profile.sites.filter((site) => site[field] > 0)) {
      let node = root;
      for (let i = site.stack.length; i--;) {
        const name = profile.frames[site.stack[i]].function;
        if (!node.byName.has(name)) {
          node.byName.set(name, branch(name));
          node.children.push(node.byName.get(name));
        }
        node = node.byName.get(name);
      }
      node.children.push({bytes: site[field]});
    }
    return root;
  }

  function colourOf(name) {
    let hash = 0;
    for (const letter of name)
      hash = (hash * 31 + letter.codePointAt(0)) % 1009;
    return shade(hash / 1009);
  }

  const describe = (node) =>
    `${node.name}: ${midden.bytes(node.value)}, ${midden.percent(node.value, nodes[0].value)}`;

  function isFound(node) {
    const wanted = byId("search").value.toLowerCase();
    return wanted !== "" && node.depth > 0 && node.name.toLowerCase().includes(wanted);
  }

  const foundBytes = (node) =>
    !node.name ? 0 : isFound(node) ? node.value : d3.sum(node.children ?? [], foundBytes);

  function showStatus() {
    const bytes = foundBytes(nodes[0]);
    byId("flame-status").textContent = byId("search").value
      ? `Found ${midden.bytes(bytes)}, ${midden.percent(bytes, nodes[0].value)}`
      : "Click a function to zoom in.";
  }

  function draw() {
    const x = d3.scale.linear().domain([focus.x, focus.x + focus.dx]).range([0, 100]).clamp(true);
    const width = (node) => x(node.x + node.dx) - x(node.x);
    const shown = nodes.filter((node) => width(node) >= 100 * LEAST_SHARE);
    const graph = d3.select("#flame")
      .style("height", `${(1 + (d3.max(shown, (node) => node.depth) ?? 0)) * ROW_PIXELS}px`);
    graph.selectAll("div").remove();
    graph.selectAll("div").data(shown).enter().append("div")
      .text((node) => node.name)
      .attr("title", describe)
      .classed("above", (node) => node.depth < focus.depth)
      .classed("found", isFound)
      .style("left", (node) => `${x(node.x)}%`)
      .style("width", (node) => `${width(node)}%`)
      .style("top", (node) => `${node.depth * ROW_PIXELS}px`)
      .style("background", (node) => colourOf(node.name))
      .on("mouseenter", (node) => byId("flame-status").textContent = describe(node))
      .on("mouseleave", showStatus)
      .on("click", zoomTo);
    byId("reset").disabled = focus === nodes[0];
    showStatus();
  }

  function zoomTo(node) {
    focus = node;
    draw();
  }

  function layOut() {
    const partition = d3.layout.partition().value((node) => node.bytes);
    nodes = partition.nodes(buildTree(byId("measure").value)).filter((node) => node.name);
    zoomTo(nodes[0]);
  }

  byId("measure").append(...measures.map(([label, field]) => new Option(label, field)));
  byId("measure").onchange = layOut;
  byId("search").oninput = draw;
  byId("reset").onclick = () => zoomTo(nodes[0]);
  layOut();
}

showFlameGraph();
