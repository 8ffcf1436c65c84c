// The charts of the report of `stscore fit`.
import { plot } from "chart";
import { byId, colour } from "dom";
import { DAY, MONTHS, amount, counted, duration, magnitude, rounded, whole } from "format";

const MAGNITUDE_BIN = 0.1;
const LABELS = {
  hour: Array.from({ length: 24 }, (_, hour) => `${hour}:00`),
  weekday: "Mon Tue Wed Thu Fri Sat Sun".split(" "),
  season: MONTHS,
};

const padding = { top: 22, right: 14 };
const promised = (data) => ({ type: "line", data, borderColor: colour("link"), borderDash: [6, 4], pointRadius: 0 });
const counts = { min: 0, ticks: { precision: 0, maxTicksLimit: 6 } };

// An axis with a label for each of 0, 1, 2 and so on.
const labelled = (labels) => ({
  type: "linear",
  min: -0.5,
  max: labels.length - 0.5,
  offset: false,
  afterBuildTicks: (scale) => (scale.ticks = labels.map((_, value) => ({ value }))),
  ticks: { maxRotation: 0, autoSkipPadding: 10, callback: (value) => labels[value] },
});

function showNotifications({ notifications, judged_from: start, end, arl }) {
  const steps = notifications.map((told, at) => ({ x: told.time, y: at + 1, told }));
  const data = [{ x: start, y: 0 }, ...steps, { x: end, y: steps.length }];
  plot("told-chart", {
    type: "line",
    start,
    end,
    datasets: [
      { data, stepped: "before", borderColor: colour("counted"), pointRadius: 0 },
      promised([start, end].map((x) => ({ x, y: (x - start) / arl }))),
    ],
    y: counts,
    padding,
    describe: ({ y }, dataset) => (dataset ? `${amount(y)} promised` : counted(y, "notification")),
  });
}

function showByArl({ by_arl: rows, judged_from: start, end, arl }) {
  byId("by-arl").hidden = !rows.length;
  if (!rows.length) return;
  const spans = rows.map(([days]) => days * DAY);
  const isChosen = (span) => Math.abs(span / arl - 1) < 0.001;
  plot("arl-chart", {
    type: "bar",
    datasets: [
      {
        data: rows.map(([, y], x) => ({ x, y })),
        backgroundColor: spans.map((span) => colour(isChosen(span) ? "counted" : "calm")),
        order: 1,
      },
      promised(spans.map((span, x) => ({ x, y: (end - start) / span }))),
    ],
    x: labelled(spans.map((span) => `${rounded(span / DAY, 3)}d`)),
    y: counts,
    marks: spans.flatMap((span, x) => (isChosen(span) ? [{ x, text: "this model", tone: "faint", dashed: true }] : [])),
    padding,
    describe: ({ x, y }, dataset) => `${duration(spans[x])}: ${dataset ? `${amount(y)} promised` : counted(y, "notification")}`,
  });
}

function showRhythm(name, factors) {
  byId(name).hidden = !factors;
  if (!factors) return;
  plot(`${name}-chart`, {
    type: "bar",
    datasets: [{ data: factors.map((y, x) => ({ x, y })), backgroundColor: colour("calm") }],
    x: labelled(LABELS[name]),
    y: { min: 0, ticks: { maxTicksLimit: 6, callback: (value) => `${rounded(value)}×` } },
    marks: [{ y: 1, text: "", tone: "ink", dashed: true }],
    padding,
    describe: ({ x, y }) => `${LABELS[name][x]}: ${rounded(y, 3)} × the mean`,
  });
}

function showMagnitudes({ magnitudes, completeness }) {
  const data = magnitudes.filter(([, y]) => y > 0).map(([edge, y]) => ({ x: edge + MAGNITUDE_BIN / 2, y, edge }));
  const isDecade = (value) => value >= 1 && Number.isInteger(Math.log10(value));
  plot("completeness-chart", {
    type: "bar",
    datasets: [
      { data, backgroundColor: data.map(({ x }) => colour(x > completeness ? "counted" : "calm")), categoryPercentage: 1 },
    ],
    x: { type: "linear", offset: true, ticks: { maxRotation: 0, includeBounds: false } },
    y: { type: "logarithmic", min: 0.5, ticks: { autoSkip: false, callback: (y) => (isDecade(y) ? whole(y) : null) } },
    marks: [{ x: completeness, text: `complete from ${magnitude(completeness)}`, tone: "ink", dashed: true }],
    padding,
    describe: ({ edge, y }) => `${magnitude(edge)}: ${counted(y, "event")}`,
  });
}

export function showCharts(report) {
  showNotifications(report);
  showByArl(report);
  byId("hour-zone").textContent = report.timezone === "UTC" ? "UTC" : `${report.timezone}, standard time`;
  for (const name of Object.keys(LABELS)) showRhythm(name, report.calendar[name]);
  if (report.completeness !== null) showMagnitudes(report);
}
