// One alarm over time: observed against usual counts, and magnitudes.
import { plot } from "chart";
import { byId, colour } from "dom";
import { amount, counted, magnitude, whole } from "format";
import { total } from "records";

const MOST_STEPS = 1500;
const MOST_DOTS = 2500;

// Counted from τ̂, as the alert counts. The time before it runs below zero.
function cumulative(before, since, start, end) {
  let count = -total(before);
  const steps = [...before, ...since].map((event) => ({ x: event.time, y: (count += event.weight) }));
  const stride = Math.ceil(steps.length / MOST_STEPS);
  const slice = (time) => Math.floor((MOST_STEPS * (time - start)) / (end - start));
  const matters = (step, at) => at % stride === 0 || slice(step.x) !== slice(steps[at + 1]?.x);
  return [{ x: start, y: -total(before) }, ...steps.filter(matters), { x: end, y: count }];
}

function showCounts(frame, alert, before, since) {
  const observed = cumulative(before, since, frame.start, frame.until);
  const rate = alert.time > alert.change_time ? alert.expected / (alert.time - alert.change_time) : 0;
  const usual = [frame.start, frame.until].map((x) => ({ x, y: rate * (x - alert.change_time) }));
  const line = { pointRadius: 0, borderJoinStyle: "round" };
  const [low, high] = [Math.min(observed[0].y, usual[0].y), Math.max(1, observed.at(-1).y, usual[1].y)];
  plot("count-chart", {
    ...frame,
    type: "line",
    datasets: [
      { ...line, data: observed, stepped: "before", borderColor: colour("counted"), borderWidth: 2.5 },
      { ...line, data: usual, borderColor: colour("link"), borderWidth: 2, borderDash: [6, 4] },
    ],
    y: {
      min: Math.min(low, -0.03 * high),
      suggestedMax: high,
      ticks: { precision: 0, maxTicksLimit: 7, includeBounds: false, callback: (value) => (value < 0 ? null : whole(value)) },
    },
    describe({ x }, dataset) {
      if (x < alert.change_time) return "before the change";
      const seen = total(since.filter((event) => event.time <= x));
      const expected = `${amount(rate * (x - alert.change_time))} usual`;
      return dataset ? expected : `${counted(seen, "event")}, ${expected}`;
    },
  });
}

// The largest events, and an even sample of the others.
function sample(events) {
  const ranked = events.filter(({ mag }) => mag !== null).sort((a, b) => b.mag - a.mag);
  const stride = Math.ceil(ranked.length / MOST_DOTS);
  return ranked.filter((_, at) => at < MOST_DOTS / 5 || at % stride === 0).reverse();
}

function showMagnitudes(frame, before, since, radius) {
  const dots = (events, tone) => ({
    data: events.map((event) => ({ x: event.time, y: event.mag })),
    pointRadius: events.map((event) => Math.min(7, radius(event))),
    pointBackgroundColor: `${colour(tone)}a0`,
    pointBorderWidth: 0,
    clip: 8,
  });
  plot("magnitude-chart", {
    ...frame,
    type: "scatter",
    datasets: [dots(sample(since), "counted"), dots(sample(before), "event")],
    y: { grace: "5%", ticks: { maxTicksLimit: 7 } },
    describe: ({ y }) => magnitude(y),
  });
}

// `before` and `since` are the events in the alert's region, before and since τ̂.
export function showHistory({ alert, before, since, start, until, radius, hasMagnitudes }) {
  const marks = [
    { x: alert.change_time, text: "began τ̂", tone: "ink", before: true, dashed: true },
    { x: alert.detected_at, text: "detected ν", tone: "open" },
  ];
  const frame = { start, until, end: until + 0.02 * (until - start), marks, padding: { top: 22, right: 10 } };
  byId("magnitudes").hidden = !hasMagnitudes;
  showCounts(frame, alert, before, since);
  if (hasMagnitudes) showMagnitudes(frame, before, since, radius);
}
