// Shows the items that dedup would drop, under the kept item that each is a duplicate of.

import { byId, counted, make, rounded } from "./dom.js";

const PAGE = 50;
/** The most duplicates that are listed for one kept item. */
const MAX_LISTED = 20;

function rowOf(kept, dropped, pick) {
  const button = (id) =>
    Object.assign(make("button", "", id), { title: "Show its neighbours", onclick: () => pick(id) });
  const listed = dropped
    .slice(0, MAX_LISTED)
    .map(({ id, distance }) => make("span", "duplicate", button(id), ` at ${rounded(distance)}`));
  if (dropped.length > MAX_LISTED) listed.push(make("span", "quiet", `and ${dropped.length - MAX_LISTED} more`));
  return make("tr", "", make("td", "", button(kept)), make("td", "", ...listed));
}

/** Shows an answer of the dedup route. `pick` is called with an id whose neighbours are wanted. */
export function showDuplicates(answer, pick, count = PAGE) {
  const { duplicates, stats, warnings = [] } = answer;
  const groups = [...Map.groupBy(duplicates, (it) => it.duplicate_of)];
  groups.sort(([, one], [, other]) => other.length - one.length);
  const summary = `Dedup would drop ${duplicates.length.toLocaleString("en")} of ${counted(stats.queries, "item")}.`;
  const notes = warnings.map((warning) => `Warning: ${warning}.`);
  byId("duplicates-note").textContent = [...notes, summary, "Nothing has been deleted."].join(" ");
  byId("duplicate-table").hidden = groups.length === 0;
  byId("duplicate-rows").replaceChildren(...groups.slice(0, count).map(([kept, all]) => rowOf(kept, all, pick)));
  byId("more-duplicates").hidden = groups.length <= count;
  byId("more-duplicates").textContent = `Show more of the ${counted(groups.length, "kept item")}`;
  byId("more-duplicates").onclick = () => showDuplicates(answer, pick, 2 * count);
  byId("duplicates").hidden = false;
}
