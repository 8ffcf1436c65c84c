// One alarm over time, on one time axis: its count, magnitudes, migration, depths and seismic moment.
import { link } from "address";
import { flags, plot } from "chart";
import { byId, colour } from "dom";
import { amount, counted, magnitude, rounded, whole } from "format";
import { longAxis } from "geometry";
import { total } from "records";
import { plane } from "setup";
import { multiples, roundStep } from "ticks";
import { display } from "zone";

const MOST_STEPS = 1500;
const [COLUMNS, ROWS] = [300, 80]; // a grid over a chart; one dot is drawn per cell
const AXIS_WIDTH = 50; // pixels, the same for all, so that the charts line up
const MOST_TICKS = 6;
const FEWEST_FOR_AXIS = 10; // events needed to fit the axis of the migration chart
const COMPASS = "N NE E SE S".split(" ");
const LINE = { pointRadius: 0, borderJoinStyle: "round" };

// A y axis that spans just the data, with ticks at round values that are at least `finest` apart.
const yAxis = ({ finest = 0, callback = (value) => rounded(value, 6), ...more }) => ({
  bounds: "data",
  afterBuildTicks(scale) {
    const step = roundStep(Math.max(finest, (scale.max - scale.min) / MOST_TICKS));
    scale.ticks = multiples(step, scale.min, scale.max).map((value) => ({ value }));
  },
  afterFit: (scale) => (scale.width = Math.max(scale.width, AXIS_WIDTH)),
  ticks: { callback },
  ...more,
});

// A running sum, from the point `from` to the time `end`. An event that is known only by its date is added
// over that day, so a step's `time` is that of its events and may be before its `x`.
function cumulative(events, valueOf, from, end) {
  let sum = from.y;
  const steps = events.flatMap((event, at) => {
    const { time } = event;
    const level = display.interval && time !== events[at - 1]?.time ? [{ x: time, y: sum, isRest: true }] : [];
    sum += valueOf(event);
    return time === events[at + 1]?.time ? level : [...level, { x: time + display.interval, y: sum, time }];
  });
  const stride = Math.ceil(steps.length / MOST_STEPS);
  const slice = (time) => Math.floor((MOST_STEPS * (time - from.x)) / (end - from.x));
  const matters = (step, at) => at % stride === 0 || slice(step.x) !== slice(steps[at + 1]?.x);
  const last = { x: end, y: sum, time: end - display.interval };
  return [{ x: from.x, y: from.y, isRest: true }, ...steps.filter(matters), last];
}

// The lines of a sum over the alarm's own events, and onward over the later ones.
function sumLines(frame, alert, { own, later }, valueOf) {
  const stepped = !display.interval && "before";
  const alerted = alert.time + display.interval;
  const data = cumulative(own, valueOf, { x: alert.change_time, y: 0 }, alerted);
  const onward = frame.until > alerted ? cumulative(later, valueOf, data.at(-1), frame.until) : [];
  return [
    { ...LINE, label: "own", data, stepped, borderColor: colour("counted"), borderWidth: 2.5 },
    { ...LINE, label: "later", data: onward, stepped, borderColor: colour("ink"), borderWidth: 1.5 },
  ];
}

// The cumulative count according to the alerts, for use when the events have been pruned.
const asAlerted = (alert, revisions) => [
  { x: alert.change_time, y: 0 },
  ...revisions
    .filter(({ revision }) => revision <= alert.revision)
    .map(({ time, observed }) => ({ x: time + display.interval, y: observed, time })),
];

function showCounts(frame, { story, alert, notifications, events }) {
  const weightOf = ({ weight }) => weight;
  const span = alert.time + display.interval - alert.change_time;
  const usualAt = (x) => (span > 0 ? (alert.expected * (x - alert.change_time)) / span : 0);
  const usual = [frame.start, frame.until].map((x) => ({ x, y: usualAt(x), isRest: true }));
  const [own, later] = sumLines(frame, alert, events, weightOf);
  const before = cumulative(events.before, weightOf, { x: frame.start, y: -total(events.before) }, alert.change_time);
  const sums = events.pruned
    ? [{ ...own, data: asAlerted(alert, story.revisions), stepped: false }]
    : [own, later, { ...own, label: "before", data: before, borderColor: colour("calm") }];
  const heights = [...sums.flatMap(({ data }) => data), ...usual].map(({ y }) => y);
  const high = Math.max(1, ...heights);
  plot("count-chart", {
    ...frame,
    type: "line",
    datasets: [
      ...sums,
      { ...LINE, label: "usual", data: usual, borderColor: colour("link"), borderWidth: 2, borderDash: [6, 4] },
      flags(notifications, 1.08 * high),
    ],
    follow: ({ revision }) => link({ revision }),
    y: yAxis({
      finest: 1,
      callback: (value) => (value < 0 ? null : whole(Math.abs(value))),
      min: Math.min(-0.03 * high, ...heights),
      max: 1.1 * high,
    }),
    describe: ({ x, y }, dataset) =>
      sums[dataset].label === "before" ? "before it began" : `${counted(y, "event")}, ${amount(usualAt(x))} usual`,
  });
}

// Where dots would overlap, keep only the largest event, with the `count` of them all.
function distinct(events, valueOf, { start, end }) {
  const dots = events.map((event) => ({ x: event.time, y: valueOf(event), event })).filter(({ y }) => y !== null);
  const values = Float64Array.from(dots, ({ y }) => y).sort();
  const height = (values.at(-1) - values[0]) / ROWS || 1;
  const spots = new Map();
  for (const dot of dots) {
    const spot = `${Math.round((COLUMNS * (dot.x - start)) / (end - start))} ${Math.round(dot.y / height)}`;
    const other = spots.get(spot);
    const count = (other?.count ?? 0) + dot.event.weight;
    spots.set(spot, { ...(other?.event.mag > dot.event.mag ? other : dot), count });
  }
  return [...spots.values()].sort((a, b) => a.event.mag - b.event.mag);
}

// One value of each event against time, in the colours and sizes of the map.
function showDots(id, frame, { events, radius }, { valueOf, text, y }) {
  const dots = (label, fillOf) => {
    const data = distinct(events[label], valueOf, frame);
    return {
      label,
      data,
      pointRadius: data.map(({ event }) => Math.min(6, 0.4 + 0.8 * radius(event))),
      pointBackgroundColor: fillOf ? data.map(({ event }) => `${fillOf(event)}c0`) : "transparent",
      pointBorderColor: colour(fillOf ? "paper" : "ink"),
      pointBorderWidth: fillOf ? data.map(({ event }) => (radius(event) > 4.5 ? 0.7 : 0)) : 0.8,
      clip: 8,
    };
  };
  const grey = colour("calm");
  plot(id, {
    ...frame,
    type: "scatter",
    datasets: [dots("own", events.colours.of), dots("later"), dots("before", () => grey)],
    y: yAxis({ grace: "6%", ...y }),
    describe: ({ event, y }) => [event.mag !== null && magnitude(event.mag), text?.(y)].filter(Boolean).join(", "),
  });
}

function showMigration(frame, view, { azimuth, along }) {
  const unit = plane ? "" : " km";
  const towards = COMPASS[Math.round(azimuth / 45)];
  byId("axis-direction").textContent = `${unit} towards ${towards} (${Math.round(azimuth)}°)`;
  showDots("distance-chart", frame, view, { valueOf: along, text: (y) => `${rounded(y, 3)}${unit} from the middle` });
}

// Hanks and Kanamori's relation, in newton metres.
const momentOf = ({ moment, mag }) => moment ?? (mag === null ? 0 : 10 ** (1.5 * mag + 9.1));
const asMagnitude = (moment) => magnitude((Math.log10(moment) - 9.1) / 1.5);

function showMoment(frame, { alert, events }) {
  const datasets = sumLines(frame, alert, events, momentOf);
  const [own, all] = [datasets[0].data.at(-1).y, datasets.flatMap(({ data }) => data).at(-1).y];
  const power = Math.floor(Math.log10(all));
  const raised = String(power).replace(/\d/g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]);
  byId("moment-unit").textContent = `10${raised} N m; equal to one ${asMagnitude(own)}`;
  plot("moment-chart", {
    ...frame,
    type: "line",
    datasets,
    y: yAxis({ callback: (value) => rounded(value / 10 ** power), min: 0, max: 1.05 * all }),
    describe: ({ y }) => (y ? `equal to one ${asMagnitude(y)}` : "none yet"),
  });
}

// Each chart is shown only where the events have what it needs.
export function showHistory(view) {
  const { story, alert, events } = view;
  const until = events.until + display.interval;
  // An alarm that is one instant old would have its events at the very edge.
  const end = until + (until > alert.change_time ? 0.02 : 1) * (until - events.start);
  const marks = [{ x: alert.change_time, text: "", tone: "faint", dashed: true }];
  const frame = { start: events.start, until, end, marks, padding: { top: 8, right: 14 } };
  const own = events.pruned ? [] : events.own;
  const has = (name) => own.some((event) => event[name] !== null);
  const axis = alert.kind !== "regional" && total(own) >= FEWEST_FOR_AXIS && longAxis(own);
  const depth = { valueOf: (event) => event.depth, text: (y) => `${rounded(y, 3)} km deep`, y: { reverse: true } };
  const charts = [
    ["magnitudes", has("mag"), () => showDots("magnitude-chart", frame, view, { valueOf: ({ mag }) => mag })],
    ["distances", axis, () => showMigration(frame, view, axis)],
    ["depths", has("depth"), () => showDots("depth-chart", frame, view, depth)],
    ["moments", story.seismic && has("mag"), () => showMoment(frame, view)],
  ];
  for (const [id, isShown] of charts) byId(id).hidden = !isShown;
  byId("later-key").hidden = events.pruned || events.until <= alert.time;
  const named = [
    { ...marks[0], text: "began", tone: "ink", before: true },
    { x: alert.detected_at, text: alert.kind === "rule" ? "tripped" : "detected", tone: "faint" },
  ];
  showCounts({ ...frame, marks: named, padding: { top: 22, right: 14 } }, view);
  for (const [, isShown, show] of charts) if (isShown) show();
}
