// Reading the columns, as replay_page.c packs them. Step N is the heap after N requests. A request
// that allocates or resizes makes a block, which lasts until the next request for the same id.
"use strict";

const ALLOC = 0, FREE = 2, FOREVER = 2 ** 32 - 1;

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

// Unpacks the columns that are named, first those of plain numbers and then those of differences.
async function unpackAll(packed, plain, changes) {
  const columns = {length: packed.length};
  for (const name of [...plain, ...changes])
    columns[name] = await unpack(packed[name], packed.length, changes.includes(name));
  return columns;
}

// The peak's scene has only blocks that are live, so none of its requests ends another's.
async function loadRequests(packed, isPeak) {
  const scene =
    await unpackAll(packed, ["kinds", "sizes"], ["steps", "slots", "lowIds", "highIds"]);
  const {length, kinds, sizes, slots} = scene;
  // For each request: the one that ends its block, the one whose block it ends, and the total.
  // A free of a null pointer is its own origin.
  const ends = new Uint32Array(length).fill(FOREVER), origins = new Uint32Array(length);
  const liveBytes = new Float64Array(length + 1), latest = new Uint32Array(length).fill(FOREVER);
  for (let i = 0; i < length; i++) {
    liveBytes[i + 1] = liveBytes[i] + sizes[i];
    if (kinds[i] !== ALLOC && !isPeak) {
      origins[i] = latest[slots[i]] === FOREVER ? i : latest[slots[i]];
      ends[origins[i]] = i;
      liveBytes[i + 1] -= sizes[origins[i]];
    }
    if (kinds[i] === FREE)
      ends[i] = i;
    latest[slots[i]] = kinds[i] === FREE ? FOREVER : i;
  }
  const idOf = (i) => BigInt(scene.highIds[i]) << 32n | BigInt(scene.lowIds[i]);
  return {...scene, ends, origins, liveBytes, idOf};
}

async function loadTrial(trial) {
  const {scenes, spares} = trial;
  return {
    ...trial,
    scenes: await Promise.all(
      scenes.map((scene) => unpackAll(scene, ["paddings"], ["offsets", "extents"]))),
    spares: await unpackAll(spares, ["sizes", "uses", "ages"], ["offsets", "firstSteps"]),
    walks: await unpack(spares.walks, spares.walkCount, true),
  };
}
