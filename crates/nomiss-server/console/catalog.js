// The list of indexes.

import { bar, byId, counted, make } from "./dom.js";

const UNITS = { vector: "dimension", bits: "bit", sequence: "symbol" };

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${unit}`;
}

function details(index) {
  if (index.error) return [make("span", "error", index.error.message)];
  const length = index.kind === "blob" ? "blobs" : counted(index.length, UNITS[index.kind]);
  const most = Math.max(1, index.signature_bytes, index.original_bytes);
  const originals = index.signatures_only ? "no" : `${size(index.original_bytes)} of`;
  return [
    make("span", "quiet", `${counted(index.items, "item")} · ${length} · ${index.metric}`),
    make("span", "quiet", `${size(index.signature_bytes)} of ${index.signature} signatures`),
    bar("yes", index.signature_bytes / most),
    make("span", "quiet", `${originals} originals`),
    bar("no", index.original_bytes / most),
  ];
}

/** Calls `choose` with the index that the user chooses, and at once with the first sound one. */
export function showCatalog({ indexes, backend, kernel }, choose) {
  const cards = indexes.map((index) => {
    const radio = make("input", "");
    Object.assign(radio, { type: "radio", name: "index", disabled: Boolean(index.error) });
    radio.addEventListener("change", () => choose(index));
    const title = make("span", "line", radio, make("strong", "", index.name));
    return make("label", "card", title, ...details(index));
  });
  byId("indexes").replaceChildren(...cards);
  byId("backend").textContent = `backend ${backend} · ${kernel} kernels`;
  byId("no-indexes").hidden = indexes.length > 0;
  byId("workspace").hidden = false;
  const first = byId("indexes").querySelector("input:enabled");
  byId("main").hidden = first === null;
  first?.click();
}
