// One policy's heap at one moment, as a picture that the mouse and the keyboard can explore.
//
// The window's offsets run through the rows like text, and each pixel of a row is a mix of what its
// bytes hold, so that a million blocks draw as truly as ten.

// Those of midden_region_use, and then the space between blocks where no more is known of it.
const LIVE = 0, FREE_BLOCK = 1, SET_ASIDE = 2, CONTROL = 3, GAP = 4;
const USE_NAMES = ["Block", "Free block", "Free, not merged", "Control data", "Between blocks"];
const HEADER_BYTES = 4, ZOOM = 8;

// `view` is shared by all heaps: {requests, scene, done, step, start, end}, where `done` counts the
// scene's requests. `zoom` takes a centre and a span.
function makeHeap(trial, view, zoom) {
  const {element, bytes, count, percent, plural} = midden;
  const canvas = element("canvas", {tabIndex: 0, role: "application",
    ariaLabel: `The heap under ${trial.result.policy}. The arrow keys choose a block.`});
  const caption = element("p", {className: "note"});
  const pointed = element("p", {className: "note", role: "status"});
  let mouse = null;  // where it is, in pixels of the canvas
  let chosen = null; // an offset, while the keyboard is here

  const placements = () => trial.scenes[view.scene];
  const hasStopped = () => view.done > placements().length;
  // A policy that stopped is shown as it was then, unless that is in neither scene.
  const done = () => !hasStopped() ? view.done : view.scene ? 0 : placements().length;
  const step = () => done() && view.requests.steps[done() - 1];
  const extent = () => done() ? placements().extents[done() - 1] : trial.controlBytes;
  const isWalked = () => trial.walks.includes(step());

  // A region's block with a header ends just short of the next one; a cell has none, and ends
  // aligned.
  function blockOf(request) {
    const offset = placements().offsets[request], size = view.requests.sizes[request];
    const end = offset + size + placements().paddings[request];
    const start = trial.isRegion && end % 8 ? offset - HEADER_BYTES : offset;
    return {use: LIVE, start, end: Math.max(end, start + 1), offset, size, request};
  }

  // In no order.
  function eachPiece(visit) {
    const {spares} = trial, {ends} = view.requests, requests = done(), now = step();
    if (trial.controlBytes)
      visit({use: CONTROL, start: 0, end: trial.controlBytes});
    for (let i = 0; i < requests; i++)
      if (ends[i] >= requests)
        visit(blockOf(i));
    for (let i = isWalked() ? 0 : Infinity; i < spares.length && spares.firstSteps[i] <= now; i++)
      if (spares.firstSteps[i] + spares.ages[i] >= now)
        visit({use: spares.uses[i], start: spares.offsets[i],
          end: spares.offsets[i] + spares.sizes[i]});
  }

  // Null past the heap's end.
  function pieceAt(offset) {
    const gap = {use: GAP, start: 0, end: extent()};
    let found = null;
    eachPiece((piece) => {
      if (piece.end <= offset)
        gap.start = Math.max(gap.start, piece.end);
      else if (piece.start > offset)
        gap.end = Math.min(gap.end, piece.start);
      else
        found = piece;
    });
    return found ?? (offset < gap.end ? gap : null);
  }

  function describe(piece) {
    if (!piece)
      return "Past the end of the heap";
    const place = `${plural(piece.end - piece.start, "byte")} at ${count(piece.start)}`;
    if (piece.use !== LIVE)
      return `${USE_NAMES[piece.use]}: ${place}`;
    return `id ${view.requests.idOf(piece.request)}: ${count(piece.size)} requested of ${place}, ` +
      `from step ${count(view.requests.steps[piece.request])}`;
  }

  // From the fullest to the shortest.
  function labelsOf(piece) {
    const size = count(piece.use === LIVE ? piece.size : piece.end - piece.start);
    if (piece.use !== LIVE)
      return piece.use === CONTROL ? ["control"] : [`free, ${size} B`, `${size} B`];
    const id = view.requests.idOf(piece.request);
    return [`id ${id}, ${size} B`, `id ${id}`, `#${id}`];
  }

  function geometry() {
    const span = view.end - view.start, {width, height} = canvas;
    const rows = span > 2 ** 20 ? 64 : span > 2 ** 15 ? 32 : span > 2 ** 11 ? 16 : 8;
    return {width, rows, rowHeight: height / rows, pixelsPerByte: width * rows / span};
  }

  // The rectangles that a range of offsets takes, one for each row.
  function boxesOf({start, end}) {
    const {width, rows, rowHeight, pixelsPerByte} = geometry(), boxes = [];
    const from = (start - view.start) * pixelsPerByte, to = (end - view.start) * pixelsPerByte;
    for (let row = Math.max(Math.floor(from / width), 0); row < rows && row * width < to; row++) {
      const x = Math.max(from - row * width, 0);
      boxes.push({x, y: row * rowHeight, width: Math.min(to - row * width, width) - x,
        height: rowHeight - 1});
    }
    return boxes;
  }

  const colour = (name) => getComputedStyle(canvas).getPropertyValue(`--${name}`).trim();
  const channels = (name) => [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));

  // Each layer has a colour, and covers part of the one that it lies on.
  function mix(layers, seams) {
    const {width, rows} = geometry(), image = new ImageData(width, rows), card = channels("card");
    const sums = new Float32Array(3 * seams.length);
    for (const [shares, name, below] of layers) {
      const [top, bottom] = [name, below].map(channels);
      for (let at = 0; at < sums.length; at++)
        sums[at] += shares[at / 3 | 0] * (top[at % 3] - bottom[at % 3]);
    }
    for (let pixel = 0; pixel < seams.length; pixel++) {
      for (let c = 0; c < 3; c++)
        image.data[4 * pixel + c] = card[c] + (seams[pixel] ? 0 : sums[3 * pixel + c]);
      image.data[4 * pixel + 3] = 255;
    }
    return image;
  }

  // Gives the image, the pieces that have room for a label, and a count of the free blocks.
  function survey() {
    const {width, rows, rowHeight, pixelsPerByte} = geometry();
    const [heap, occupied, requested, setAside, control, seams] =
      Array.from({length: 6}, () => new Float32Array(width * rows));
    const layerOf = {[LIVE]: occupied, [SET_ASIDE]: setAside, [CONTROL]: control};
    const roomy = [], free = {blocks: 0, largest: 0}, hasLabels =
      rowHeight >= 14 * devicePixelRatio;
    function cover(shares, start, end) {
      const to = Math.min((end - view.start) * pixelsPerByte, shares.length);
      for (let at = Math.max((start - view.start) * pixelsPerByte, 0); at < to;) {
        const pixel = Math.floor(at), next = Math.min(pixel + 1, to);
        shares[pixel] += next - at;
        at = next;
      }
    }

    cover(heap, 0, extent());
    eachPiece((piece) => {
      const {use, start, end} = piece, pixels = (end - start) * pixelsPerByte;
      if (use === FREE_BLOCK || use === SET_ASIDE)
        Object.assign(free,
          {blocks: free.blocks + 1, largest: Math.max(free.largest, end - start)});
      if (end <= view.start || start >= view.end)
        return;
      if (use !== FREE_BLOCK)
        cover(layerOf[use], start, end);
      if (use === LIVE)
        cover(requested, piece.offset, piece.offset + piece.size);
      if (pixels >= 4 && end <= view.end)
        seams[Math.ceil((end - view.start) * pixelsPerByte) - 1] = 1;
      if (hasLabels && pixels >= 10)
        roomy.push(piece);
    });
    const image =
      mix([[heap, "free", "card"], [control, "third", "free"], [setAside, "aside", "free"],
      [occupied, "second", "free"], [requested, "accent", "second"]], seams);
    return {image, roomy, free};
  }

  function label(context, piece) {
    const box = boxesOf(piece).reduce((a, b) => b.width > a.width ? b : a);
    const text = labelsOf(piece).find((each) => context.measureText(each).width + 4 <= box.width);
    if (text)
      context.fillText(text, box.x + box.width / 2, box.y + box.height / 2 + 1);
  }

  function outline(context, piece, name) {
    context.strokeStyle = colour(name);
    context.lineWidth = 2 * devicePixelRatio;
    for (const {x, y, width, height} of boxesOf(piece))
      context.strokeRect(x, y, Math.max(width, 2), height);
  }

  function describeFree({blocks, largest}) {
    if (isWalked())
      return `; ${plural(blocks, "free block")}${blocks ? `, the largest ${bytes(largest)}` : ""}`;
    const earlier = trial.walks.findLast((walked) => walked < step());
    return earlier === undefined ? "; here grey is free memory, headers and padding alike"
      : `; free blocks are told apart at step ${count(earlier)}`;
  }

  function draw() {
    canvas.width = Math.max(canvas.clientWidth * devicePixelRatio, 1);
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const {width, rows, rowHeight} = geometry(), {image, roomy, free} = survey();
    const context = canvas.getContext("2d"), strip = element("canvas", {width, height: rows});
    strip.getContext("2d").putImageData(image, 0, 0);
    Object.assign(context, {imageSmoothingEnabled: false, globalAlpha: hasStopped() ? 0.3 : 1,
      font: `${12 * devicePixelRatio}px system-ui, sans-serif`, textAlign: "center",
      textBaseline: "middle"});
    for (let row = 0; row < rows; row++)
      context.drawImage(strip, 0, row, width, 1, 0, row * rowHeight, width,
        rowHeight - (rows < 64));
    const [onDark, onPale] = ["card", "ink"].map(colour);
    for (const piece of roomy) {
      context.fillStyle = piece.use === LIVE || piece.use === CONTROL ? onDark : onPale;
      label(context, piece);
    }

    const {kinds, origins, liveBytes} = view.requests, last = done() - 1;
    if (done() && !hasStopped() && !(kinds[last] === FREE && origins[last] === last))
      outline(context, blockOf(kinds[last] === FREE ? origins[last] : last), "bad");
    if (chosen !== null && pieceAt(chosen))
      outline(context, pieceAt(chosen), "ink");
    caption.textContent = hasStopped() ? troubleOf(trial) :
      `${bytes(extent())}${extent() > view.end || view.start ? " (part shown)" : ""}, ` +
      `${percent(liveBytes[done()], extent())} live${describeFree(free)}`;
    showPointed();
  }

  function offsetUnder({x, y}) {
    const {width, rowHeight, pixelsPerByte} = geometry();
    return view.start + Math.floor((Math.floor(y / rowHeight) * width + x) / pixelsPerByte);
  }

  // Asked afresh at each drawing, since the heap changes under a mouse that is still.
  function showPointed() {
    const offset = chosen ?? (mouse && offsetUnder(mouse));
    pointed.textContent = offset === null ? "" : describe(pieceAt(offset));
  }

  function choose(offset) {
    chosen = midden.clamp(Math.floor(offset), 0, Math.max(extent() - 1, 0));
    if (chosen < view.start || chosen >= view.end)
      zoom(chosen, view.end - view.start);
    else
      draw();
  }

  const positionOf = (event) =>
    ({x: event.offsetX * devicePixelRatio, y: event.offsetY * devicePixelRatio});
  const span = () => view.end - view.start;
  const here = () => chosen ?? view.start;
  const pieceHere = () => pieceAt(here()) ?? {start: extent(), end: extent()};
  const zoomIn = () => zoom(here(), span() / ZOOM), zoomOut = () => zoom(here(), span() * ZOOM);

  canvas.onclick = (event) => zoom(offsetUnder(positionOf(event)), span() / ZOOM);
  canvas.onmousemove = (event) => {
    const wasChosen = chosen !== null;
    [mouse, chosen] = [positionOf(event), null];
    (wasChosen ? draw : showPointed)();
  };
  canvas.onmouseleave = () => {
    mouse = null;
    showPointed();
  };
  canvas.onfocus = () => canvas.matches(":focus-visible") && choose(view.start);
  canvas.onblur = () => {
    chosen = null;
    draw();
  };
  midden.onKeys(canvas, {
    ArrowLeft: () => choose(pieceHere().start - 1),
    ArrowRight: () => choose(pieceHere().end),
    ArrowUp: () => choose(here() - span() / geometry().rows),
    ArrowDown: () => choose(here() + span() / geometry().rows),
    Home: () => choose(0),
    End: () => choose(Infinity),
    Enter: zoomIn, "+": zoomIn, Escape: zoomOut, "-": zoomOut,
  });

  const title = element("h2", {}, trial.result.policy, " ", element("span", {}, trial.summary));
  return {draw, card: element("section", {}, title, canvas, caption, pointed)};
}
