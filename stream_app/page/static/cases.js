// The table of an alarm's events, newest first, and the links that download them.
import { saveCsv } from "csv";
import { byId, element, fill } from "dom";
import { counted, magnitude, moment, rounded, whole } from "format";
import { isThinned, total } from "records";
import { plane } from "setup";

const MOST_ROWS = 1000;
const POSITION = plane
  ? ["x, y", ({ x, y }) => `${rounded(x, 7)}, ${rounded(y, 7)}`]
  : ["Lat, lon", ({ x, y }) => `${y.toFixed(4)}, ${x.toFixed(4)}`];
const COLUMNS = [
  ["Time", ({ time }) => moment(time)],
  ["Mag.", ({ mag }) => mag !== null && magnitude(mag)],
  POSITION,
  ["Depth", ({ depth }) => depth !== null && `${depth.toFixed(1)} km`],
  ["Id", ({ id }) => !id?.startsWith("~") && id], // those with ~ are made up, to tell identical rows apart
  ["Type", ({ type }) => type],
];

let shown = null;

function drawTable() {
  if (!byId("cases").open) return;
  const [own, later] = [shown.events.own, shown.events.later].map((events) => events.slice(-MOST_ROWS).reverse());
  const columns = COLUMNS.filter(([, cell]) => own.some(cell) || later.some(cell));
  const row = (tag, text) => element("tr", {}, ...columns.map((column) => element(tag, {}, text(column))));

  function part(name, listed, title) {
    const all = total(shown.events[name]);
    const which = isThinned(listed) ? `${whole(listed.length)} of them` : `the latest ${whole(listed.length)}`;
    const words = `${title}: ${counted(all, "event")}${listed.length < all ? `; ${which}` : ""}`;
    const heading = element("tr", { class: "part" }, element("td", { colspan: columns.length }, words));
    const rows = listed.map((one) => row("td", ([, cell]) => cell(one)));
    return all > 0 && element("tbody", { class: name }, (later.length || listed.length < all) && heading, ...rows);
  }

  const head = element("thead", {}, row("th", ([heading]) => heading));
  fill(byId("case-table"), head, part("later", later, "Since this alert"), part("own", own, "Up to this alert"));
}

// A button that saves the events as CSV. Its label says so if they were thinned.
function saving(events, name, words) {
  const part = `${whole(events.length)} of ${words}, as small ones are thinned here`;
  return element("button", { type: "button", name }, `CSV of ${isThinned(events) ? part : `all ${words}`}`);
}

byId("cases").addEventListener("toggle", drawTable);
byId("case-links").addEventListener("click", ({ target: { name } }) => {
  if (name) saveCsv(shown.events[name], name === "later" ? `${shown.file}-since.csv` : `${shown.file}.csv`);
});

// `linkTo` gives the address at which a server has all of an alert's events in some format.
export function showCases(alert, events, linkTo) {
  const { own, later } = events;
  const [count, file] = [counted(total(own), "event"), `${alert.alarm_id}-${alert.revision}`];
  const served = (format, words) => element("a", { href: linkTo(alert, format), download: `${file}.${format}` }, words);
  shown = { events, file };
  byId("cases").hidden = !own.length && !later.length;
  const all = events.pruned ? `The ${count} left of it` : `Its ${count}`;
  fill(byId("case-count"), all, later.length && `, and ${whole(total(later))} since this alert`);
  const words = events.pruned ? `${count} left` : count;
  fill(
    byId("case-links"),
    ...(linkTo ? [served("csv", `CSV of all ${words}`), served("geojson", "GeoJSON")] : [saving(own, "own", words)]),
    later.length && saving(later, "later", `${whole(total(later))} since`),
  );
  drawTable();
}
