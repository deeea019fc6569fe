// Shows one query's part of an answer: the funnel, and a row for each hit or candidate.

import { bar, byId, counted, make, rounded } from "./dom.js";

const PAGE = 100;

/** Shows how many of the items were a no, a maybe, a yes and a hit. */
function showFunnel({ items, isFiltered, mode }, hits, candidates) {
  const steps = [["items", items, "no"]];
  if (candidates) {
    const yes = candidates.filter(({ verdict }) => verdict === "yes").length;
    steps.push(
      [isFiltered ? "no, or filtered out" : "no", items - candidates.length, "no"],
      ["maybe", candidates.length - yes, "maybe"],
      ["yes", yes, "yes"],
    );
  }
  if (mode !== "candidates") steps.push(["hits", hits.length, "yes"]);
  const cells = steps.flatMap(([name, count, colour]) => [
    make("dt", "", name),
    make("dd", "count", count.toLocaleString("en")),
    make("dd", "", count > 0 ? bar(colour, Math.log1p(count) / Math.log1p(items)) : ""),
  ]);
  byId("funnel").replaceChildren(...cells);
}

/** Lists the hits with their bounds, and then the candidates that turned out not to be hits. */
function merged(hits, candidates) {
  const bounds = new Map(candidates.map((candidate) => [candidate.id, candidate]));
  const found = new Set(hits.map(({ id }) => id));
  const others = candidates.filter(({ id }) => !found.has(id));
  return [
    ...hits.map((hit) => ({ ...bounds.get(hit.id), ...hit })),
    ...others.map((candidate) => ({ ...candidate, isOutside: true })),
  ];
}

/** Where the hits end: at the k-th if there are that many, and else at the radius. */
function limitOf({ k, radius }, hits) {
  const kth = hits[k - 1]?.distance;
  return kth === undefined ? ["radius", radius] : ["k-th distance", kth];
}

/** Maps the distances that occur to percentages. Halving keeps the widest range finite. */
function scaleOf(rows, limit) {
  // A stored item finds itself at 0, which would squeeze all the others into a corner.
  const isOwn = (rows[0].distance ?? rows[0].lower) === 0 && rows[0].upper < rows[1]?.lower;
  const values = rows.slice(isOwn ? 1 : 0).flatMap((row) => [row.lower, row.upper, row.distance, row.estimate]);
  const finite = [...values, limit].filter(Number.isFinite);
  const [least, most] = [Math.min, Math.max].map((pick) => finite.reduce((a, b) => pick(a, b)));
  const share = (value) => (most > least ? (value / 2 - least / 2) / (most / 2 - least / 2) : 0.5);
  return { least, most, place: (value) => 1 + 98 * share(value) };
}

/** Draws a row's interval, its distance and the search's limit on one scale. */
function track(row, limit, { least, place }) {
  const element = make("div", "track");
  const put = (mark, value) => {
    mark.style.left = `${place(value)}%`;
    element.append(mark);
  };
  const isOffScale = row.lower < least;
  if (row.verdict) {
    const end = row.upper === null ? 100 : place(row.upper);
    if (isOffScale) put(make("span", `arrow ${row.verdict}`, "←"), least);
    else put(bar(row.verdict, (end - place(row.lower)) / 100), row.lower);
    element.role = "img";
    element.title = `from ${rounded(row.lower)} to ${row.upper === null ? "unbounded" : rounded(row.upper)}`;
  }
  if (limit !== undefined) put(make("span", "limit"), limit);
  const point = row.distance ?? row.estimate;
  if (point !== undefined && !isOffScale) put(make("span", "point"), point);
  return element;
}

function rowOf(row, drawn, pick) {
  const id = make("button", "", row.id);
  Object.assign(id, { title: "Search near this item", onclick: () => pick(row.id) });
  const measure = row.isOutside ? "no hit" : rounded(row.distance ?? row.estimate ?? row.lower);
  const fields = Object.entries(row.fields ?? {}).map(([name, value]) => `${name}: ${value}`);
  return make(
    "tr",
    row.isOutside ? "outside" : "",
    make("td", "", id),
    make("td", "", measure),
    make("td", row.verdict ?? "", row.verdict ?? ""),
    make("td", "", drawn),
    make("td", "", fields.join(" · ")),
  );
}

/** Shows one query's hits. `pick` is called with an id that the user wants to search near. */
export function showQuery(search, query, pick, count = PAGE) {
  const hits = search.results[query].hits;
  const candidates = search.bounds?.[query].hits;
  showFunnel(search, hits, candidates);
  const all = merged(hits, candidates ?? []);
  const rows = all.slice(0, count);
  byId("hits").hidden = rows.length === 0;
  const warnings = search.warnings.map((warning) => `Warning: ${warning}.`);
  byId("note").textContent = [...warnings, rows.length > 0 ? search.note : "Nothing is that near."].join(" ").trim();
  byId("more").hidden = all.length <= count;
  byId("more").textContent = `Show more of the ${counted(all.length, "row")}`;
  byId("more").onclick = () => showQuery(search, query, pick, 2 * count);
  if (rows.length === 0) return;

  const [name, limit] = limitOf(search, hits);
  const scale = scaleOf(rows, limit);
  const measures = { exact: "distance", candidates: "at least", estimate: "estimate" };
  byId("measure").textContent = measures[search.mode];
  const dashed = limit === undefined ? "" : `dashed: ${name} ${rounded(limit)}`;
  const labels = [rounded(scale.least), dashed, rounded(scale.most)];
  byId("axis").replaceChildren(make("div", "line spread quiet", ...labels.map((it) => make("span", "", it))));
  byId("rows").replaceChildren(...rows.map((row) => rowOf(row, track(row, limit, scale), pick)));
}
