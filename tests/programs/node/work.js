const { Worker, isMainThread, parentPort } = require("worker_threads");
const { createHash } = require("crypto");
const zlib = require("zlib");

function records() {
    const teams = new Map();
    for (let id = 0; id < 40000; id++) {
        const name = `team${(id * 7919) % 997}`;
        if (!teams.has(name)) teams.set(name, []);
        teams.get(name).push({ id, tag: Buffer.from(name).toString("base64") });
    }
    return JSON.stringify([...teams].sort(([a], [b]) => a.localeCompare(b, "en")));
}

if (isMainThread) {
    new Worker(__filename).on("message", (text) =>
        zlib.gzip(text, (error, packed) => {
            const same = zlib.gunzipSync(packed).toString() === records();
            console.log(same, createHash("sha256").update(text).digest("hex"));
        }));
} else {
    parentPort.postMessage(records());
}
