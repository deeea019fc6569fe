// Turns what the user typed into a search request. The server checks that it suits the index.

import { indexPath } from "./api.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function parseNumber(text, place) {
  if (DECIMAL.test(text) && Number.isFinite(Number(text))) return Number(text);
  throw new Error(`${place}: "${text}" is not a finite number`);
}

function parseJson(text, place) {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`${place} is not JSON: ${error.message}`, { cause: error });
  }
}

/** Parses a text that is one JSON list, and returns undefined for any other. */
function parseList(text) {
  try {
    const list = JSON.parse(text);
    if (Array.isArray(list)) return typeof list[0] === "number" ? [list] : list;
  } catch {
    // A text that is not JSON is read line by line.
  }
}

function parseLine(line, place, kind) {
  if (kind === "blob") return line;
  const text = line.trim();
  if (text.startsWith("{")) {
    const { value } = parseJson(text, place);
    if (value === undefined) throw new Error(`${place} has no "value"`);
    return value;
  }
  if (kind !== "vector") return text;
  const words = text.replace(/^\[|\],?$/g, "").trim().split(/\s*[,;]\s*|\s+/);
  return words.map((word) => parseNumber(word, place));
}

export function parseQueries(text, kind) {
  if (text.trim() === "") throw new Error("paste a query, drop a file, or use a stored item");
  if (kind === "sequence" && text.trimStart().startsWith(">")) {
    const records = text.trimStart().split(/^>.*$/m).slice(1);
    return records.map((record) => record.replace(/\s/g, ""));
  }
  const lines = text.split(/\r?\n/).map((line, number) => [line, `line ${number + 1}`]);
  const filled = lines.filter(([line]) => line.trim() !== "");
  return parseList(text) ?? filled.map(([line, place]) => parseLine(line, place, kind));
}

/** The text that `parseQueries` reads as this one value. */
export const queryText = (value, kind) =>
  kind === "blob" ? JSON.stringify([value]) : kind === "vector" ? value.join(", ") : value;

/** Makes a request with a JSON body. `where` is passed on as typed, so no number is rounded. */
export function jsonRequest(index, route, where, body) {
  if (where) parseJson(where, "the filter");
  const text = where ? `{"where":${where},${JSON.stringify(body).slice(1)}` : JSON.stringify(body);
  return { path: `${indexPath(index)}/${route}`, body: text, type: "application/json" };
}

/** Makes the request for a search. `asked` has `queries` as a list or a `.npy` file, or else `ids`. */
export function searchRequest(index, asked, where, options) {
  if (!(asked.queries instanceof File)) return jsonRequest(index, "search", where, { ...options, ...asked });
  if (where) parseJson(where, "the filter");
  const parameters = new URLSearchParams(where ? { ...options, where } : options);
  return { path: `${indexPath(index)}/search?${parameters}`, body: asked.queries, type: "application/x-npy" };
}
