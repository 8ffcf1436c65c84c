// The report of `stscore fit`: its words and its map.
import { byId, element, fill, onThemeChange } from "dom";
import { showCharts } from "fit_charts";
import { DAY, YEAR, amount, counted, day, duration, magnitude, moment, rounded } from "format";
import { createMap } from "map";
import { SHADES } from "rates";
import { plane, report } from "setup";
import { setDisplay } from "zone";

const STRAYS = 0.002; // the share of events that may lie beyond each edge of the first view
const RHYTHMS = ["hour", "weekday", "season"];
const { start, judged_from, end, arl, notifications, calendar, completeness, advised_min_mag } = report;

const distance = (km) => (km < 1 ? `${rounded(1000 * km, 3)} m` : `${rounded(km, 3)} km`);
const code = (text) => element("code", {}, text);
const listed = (words, type) => new Intl.ListFormat("en-GB", { type }).format(words);

function showSettings() {
  const figure = (term, value) => element("div", {}, element("dt", {}, term), element("dd", {}, value));
  fill(byId("clock"), `${day(start)} to ${day(end)}`);
  const watched = report.watched.length ? `only events ${listed(report.watched)}` : "all events";
  fill(byId("reference"), `Learned from ${report.events ? `${counted(report.events, "event")} in ` : ""}${duration(end - start)}. It watches ${watched}.`);
  fill(
    byId("settings"),
    report.events && figure("Events a day", amount(report.events / report.days)),
    figure("Size δ", distance(report.delta_km)),
    figure("Notifies every", duration(arl)),
  );
  const takes = report.sensitivity.words;
  fill(byId("what-it-takes"), takes && `To notify, it now takes ${takes}.`);
  const notice = (text) => element("p", { class: "notice" }, `${text[0].toUpperCase()}${text.slice(1)}.`);
  fill(byId("warnings"), ...report.warnings.map(notice));
}

// The cells without the outliers: those that hold the outermost STRAYS of the total rate on each side.
function bulk(cells) {
  let kept = cells;
  for (const axis of ["x", "y"]) {
    let passed = 0;
    const sum = kept.reduce((all, cell) => all + cell.rate, 0);
    kept = [...kept]
      .sort((a, b) => a[axis] - b[axis])
      .filter(({ rate }) => (passed += rate) > STRAYS * sum && passed - rate < (1 - STRAYS) * sum);
  }
  return kept;
}

function showMap() {
  const { km, width, height, column, row, rate } = report.cells;
  const [unit, per] = end - start >= YEAR / 2 && !plane ? ["year", YEAR / DAY] : ["day", 1];
  const cells = rate.map((value, at) => ({
    x: (column[at] + 0.5) * width,
    y: (row[at] + 0.5) * height,
    rate: value * per,
  }));
  // The shades are evenly spaced on a log scale, from the 5th percentile of the rates to the highest.
  const sorted = Float64Array.from(cells, (cell) => cell.rate).sort();
  const low = sorted[Math.floor(sorted.length / 20)];
  const ratio = Math.max(1.5, (sorted.at(-1) / low) ** (1 / SHADES));
  const steps = Array.from({ length: SHADES - 1 }, (_, at) => Number(rounded(low * ratio ** (at + 1))));
  for (const cell of cells) cell.shade = 1 + steps.filter((step) => cell.rate >= step).length;

  const map = createMap({ ground: async (square) => report.ground[square] ?? null });
  map.showZones(report.zones);
  map.showRates(cells, width, height);
  const marks = notifications.map(({ x, y, time }) => ({ x, y, time, mag: null }));
  map.showEvents([{ events: marks, tone: "new", alpha: 0.9 }], () => 4.6);
  map.frame(bulk(cells), 0.05);
  map.showKey({ recent: marks.length && "notification" });
  const shade = (at, text) => element("span", { "data-shade": at + 1 }, text);
  fill(
    byId("rate-key"),
    element("b", {}, `Events a ${unit} in a square of ${distance(km)}`),
    shade(0, `under ${amount(steps[0])}`),
    ...steps.map((step, at) => shade(at + 1, `${amount(step)}+`)),
  );
}

function showWords() {
  fill(
    byId("promise"),
    `From ${day(judged_from)} on, when its rates were known, the reference would have given ${counted(notifications.length, "notification")}, `,
    `where one every ${duration(arl)} promises ${amount((end - judged_from) / arl)}. `,
    "Look for the changes that you know of. A shorter ",
    code("--arl"),
    " finds smaller ones, and notifies more often.",
  );
  const item = ({ time, summary }) => element("li", {}, element("time", {}, moment(time)), element("span", {}, summary));
  fill(byId("told"), ...notifications.map(item));

  const [found, absent] = [true, false].map((wanted) => RHYTHMS.filter((name) => Boolean(calendar[name]) === wanted));
  fill(
    byId("rhythms"),
    found.length && `Activity varies by ${listed(found)}. That is expected, and raises no alarm. `,
    absent.length && `The reference shows no rhythm by ${listed(absent, "disjunction")}.`,
  );
  byId("completeness").hidden = completeness === null;
  if (completeness === null) return;
  const advice = [" Smaller ones come and go with the seismic network; ", code(`--min-mag ${advised_min_mag?.toFixed(1)}`), " leaves them out."];
  fill(
    byId("complete-from"),
    `Events are recorded in full from about ${magnitude(completeness)}, by maximum curvature.`,
    ...(advised_min_mag === null ? [] : advice),
  );
}

setDisplay({ ...report, clock: start });
showSettings();
showMap();
showWords();
showCharts(report);
onThemeChange(() => showCharts(report));
document.body.ariaBusy = "false";
