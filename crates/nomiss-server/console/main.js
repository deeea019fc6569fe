// Ties the page's controls to the server.

import { showQuery } from "./answer.js";
import { asCurl, call, fetchItem, hasKey, indexPath, setKey } from "./api.js";
import { showCatalog } from "./catalog.js";
import { byId, counted } from "./dom.js";
import { showDuplicates } from "./duplicates.js";
import { jsonRequest, parseNumber, parseQueries, queryText, searchRequest } from "./request.js";

const MAX_TEXT_BYTES = 16 << 20;
const HINTS = {
  vector: "One vector in each line, or JSON. Or drop a text or .npy file.",
  bits: "Hex digits, one item in each line. Or drop a text or .npy file.",
  sequence: "One sequence in each line, or FASTA. Or drop a text file.",
  blob: "One text in each line, or a JSON list. Or drop a text file.",
};
const NOTES = {
  exact: "Signatures prove a no or a yes, and originals settle a maybe. The bars above are logarithmic.",
  candidates: "Every hit is among these. A maybe needs its original. The bars above are logarithmic.",
  estimate: "An estimate carries no guarantee: it can miss matches.",
};

let index = null;
/** A `.npy` file that stands in for the text, until the user types again. */
let array = null;
/** The controller that aborts the search that is under way. */
let running = new AbortController();

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Wraps an action, so that what goes wrong is told in the element `place`. */
const telling = (place, action) => async (event) => {
  event?.preventDefault?.();
  byId(place).textContent = "";
  try {
    await action(event);
  } catch (error) {
    if (error.status !== 401) {
      byId(place).textContent = sentence(error.message);
      return;
    }
    byId("key-form").hidden = false;
    byId("key-error").textContent = hasKey() ? sentence(error.message) : "";
    byId("key").select();
  }
};

function clearAnswer() {
  running.abort();
  running = new AbortController();
  byId("answer").hidden = byId("request").hidden = true;
  byId("status").textContent = "";
}

function setQueries(text, file = null) {
  array = file;
  byId("queries").value = text;
  byId("queries").placeholder = file ? `The rows of ${file.name}` : "";
}

async function choose(chosen) {
  index = chosen;
  clearAnswer();
  byId("hint").textContent = `${HINTS[index.kind]} Ctrl+Enter searches.`;
  byId("pick").hidden = byId("dedup").hidden = index.signatures_only;
  byId("duplicates").hidden = true;
  byId("similarity-label").hidden = !["cosine", "dot", "tanimoto"].includes(index.metric);
  const surest = index.signatures_only ? "candidates" : "exact";
  byId("mode").value = index.signature === "sketch" ? "estimate" : surest;
  const { ids } = index.signatures_only ? { ids: [] } : await call({ path: `${indexPath(index)}/ids` });
  if (index !== chosen) return;
  byId("ids").replaceChildren(...ids.map((id) => new Option("", id)));
  byId("stored").value = "";
  byId("stored").placeholder = ids[0] ?? "id";
}

function typedOptions() {
  const options = {};
  const controls = { k: "k", radius: "radius", min_similarity: "similarity" };
  for (const [name, control] of Object.entries(controls)) {
    const text = byId(control).checkVisibility() ? byId(control).value.trim() : "";
    if (text !== "") options[name] = parseNumber(text, control);
  }
  return { ...options, mode: byId("mode").value, with_fields: true };
}

function radiusOf({ radius, min_similarity }) {
  if (min_similarity === undefined) return radius;
  return (index.metric === "dot" ? 0 : 1) - min_similarity;
}

/** Sends a request, and shows it as curl. The answer is null if another request has taken its place. */
async function send(request) {
  const { signal } = running;
  byId("curl").value = asCurl(request);
  byId("request").hidden = false;
  byId("status").textContent = "Searching…";
  try {
    return await call(request, signal);
  } catch (error) {
    if (signal.aborted) return null;
    byId("status").textContent = "";
    throw error;
  }
}

async function findDuplicates() {
  clearAnswer();
  byId("duplicates").hidden = true;
  const { radius, min_similarity } = typedOptions();
  if (radius === undefined && min_similarity === undefined) {
    throw new Error("give the radius within which items are duplicates");
  }
  const answer = await send(jsonRequest(index, "dedup", byId("where").value.trim(), { radius, min_similarity }));
  if (!answer) return;
  byId("status").textContent = `${counted(answer.stats.queries, "item")} in ${answer.stats.seconds.toFixed(2)} s`;
  showDuplicates(answer, telling("error", showNeighbours));
}

/** Searches for the typed queries, or for the stored item `id`. */
async function search(id) {
  clearAnswer();
  const { signal } = running;
  const queries = id === undefined ? { queries: array ?? parseQueries(byId("queries").value, index.kind) } : { ids: [id] };
  const options = typedOptions();
  const where = byId("where").value.trim();
  const answer = await send(searchRequest(index, queries, where, options));
  if (!answer) return;
  const { mode, k } = options;
  const { results, stats, snapshot, warnings = [] } = answer;
  const shown = { results, mode, k, warnings, radius: radiusOf(options), note: NOTES[mode] };
  Object.assign(shown, { items: stats.items, isFiltered: where !== "" });
  if (mode === "candidates") shown.bounds = results;
  if (mode === "exact") {
    const again = searchRequest(index, queries, where, { ...options, mode: "candidates", snapshot });
    try {
      shown.bounds = (await call(again, signal)).results;
    } catch (error) {
      shown.note = `The hits are whole, but their intervals are missing: ${error.message}`;
    }
  }
  if (!signal.aborted) show(shown, stats);
}

function show(shown, { backend, kernel, seconds, verified }) {
  const count = shown.results.length;
  const place = backend === "gpu" ? "the GPU" : `the ${kernel} kernels`;
  const time = `${(1e3 * seconds).toFixed(1)} ms`;
  const read = `${counted(verified, "original")} read`;
  byId("status").textContent = `${counted(count, "query", "queries")} in ${time} on ${place}, ${read}`;
  if (count === 0) return;
  const pick = telling("error", index.signatures_only ? showNeighbours : searchNear);
  const number = byId("query");
  Object.assign(number, { max: count - 1, value: 0 });
  number.oninput = () => {
    if (number.value !== "" && number.validity.valid) showQuery(shown, number.valueAsNumber, pick);
  };
  number.oninput();
  byId("query-label").hidden = count === 1;
  byId("answer").hidden = false;
}

async function searchNear(id) {
  const { value } = await fetchItem(index, id);
  setQueries(queryText(value, index.kind));
  byId("stored").value = id;
  // The button that was pressed may be about to be removed, so the focus moves first.
  if (byId("answer").contains(document.activeElement)) byId("stored").focus();
  await search();
}

async function showNeighbours(id) {
  byId("stored").value = id;
  byId("stored").focus();
  await search(id);
}

async function load(file) {
  if (!file) return;
  if ((await file.slice(1, 6).text()) === "NUMPY") {
    setQueries("", file);
  } else {
    const text = file.size <= MAX_TEXT_BYTES ? await file.text() : null;
    if (text === null || /[\0\ufffd]/.test(text)) {
      throw new Error(`the file ${file.name} is neither .npy nor up to 16 MiB of text; nomiss search reads more`);
    }
    setQueries(text);
  }
  await search();
}

async function start() {
  showCatalog(await call({ path: "v1/indexes" }), telling("error", choose));
  byId("key-form").hidden = true;
}

const submit = telling("error", () => search());
const storedId = () => byId("stored").value || (byId("ids").options[0]?.value ?? "");
const pickStored = telling("error", () => (index.signatures_only ? showNeighbours : searchNear)(storedId()));
byId("search").onsubmit = submit;
byId("pick").onclick = pickStored;
byId("neighbours").onclick = telling("error", () => showNeighbours(storedId()));
byId("dedup").onclick = telling("error", findDuplicates);
byId("stored").addEventListener("keydown", (event) => event.key === "Enter" && pickStored(event));
byId("queries").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) submit(event);
});
byId("queries").oninput = () => array && setQueries(byId("queries").value);
byId("choose").onclick = () => byId("file").click();
byId("file").onchange = telling("error", () => {
  const [file] = byId("file").files;
  byId("file").value = "";
  return load(file);
});
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    if (name === "drop" && index) telling("error", () => load(event.dataTransfer.files[0]))();
  });
}
byId("copy").onclick = () => {
  byId("curl").select();
  // The clipboard is closed to a page without TLS, but the text is then at least selected.
  navigator.clipboard?.writeText(byId("curl").value);
};
byId("key-form").onsubmit = telling("key-error", async () => {
  setKey(byId("key").value.trim());
  await start();
  byId("queries").focus();
});
telling("page-error", start)();
