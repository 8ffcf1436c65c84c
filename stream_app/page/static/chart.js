// What the charts share: a time axis, the page's colours, and labelled lines across the plot.
import { byId, colour, font } from "dom";
import { moment } from "format";
import { timeTicks } from "ticks";

const LABEL_GAP = 6;

// Room at the right of a plot for the label of a mark that has a y.
export function labelRoom(text) {
  const context = Object.assign(document.createElement("canvas").getContext("2d"), { font: font(12, 600) });
  return Math.ceil(context.measureText(text).width) + 2 * LABEL_GAP;
}

function paintMark(chart, { x, y, text, tone, before, dashed }) {
  const { ctx: context, chartArea: area, scales } = chart;
  context.save();
  Object.assign(context, { strokeStyle: colour(tone), fillStyle: colour(tone), font: font(12, 600) });
  context.setLineDash(dashed ? [3, 3] : []);
  context.beginPath();
  if (y === undefined) {
    const pixel = Math.round(scales.x.getPixelForValue(x)) + 0.5;
    const width = context.measureText(text).width;
    context.moveTo(pixel, area.top - (text ? 18 : 0));
    context.lineTo(pixel, area.bottom);
    const left = before ? Math.max(0, pixel - width - 4) : pixel + 4;
    context.fillText(text, left + width > chart.width ? pixel - width - 4 : left, area.top - 8);
  } else {
    const pixel = Math.round(scales.y.getPixelForValue(y)) + 0.5;
    context.moveTo(area.left, pixel);
    context.lineTo(area.right, pixel);
    context.fillText(text, area.right + LABEL_GAP, pixel + 4);
  }
  context.stroke();
  context.restore();
}

Chart.register({
  id: "marks",
  afterDatasetsDraw: (chart, _, { lines }) => lines.forEach((line) => paintMark(chart, line)),
});

function timeAxis(start, end) {
  let ticks = [];
  return {
    type: "linear",
    min: start,
    max: end,
    offset: false,
    grid: { color: colour("grid"), offset: false },
    border: { color: colour("calm") },
    afterBuildTicks(scale) {
      ticks = timeTicks(start, end, Math.max(3, scale.chart.width / 80));
      scale.ticks = ticks.map(({ value }) => ({ value }));
    },
    ticks: {
      maxRotation: 0,
      autoSkip: false,
      callback: (value) => ticks.find((tick) => tick.value === value).text,
    },
  };
}

// Notifications, as a data set of flags at the height `y`. Those that wait to be acknowledged are red.
export const flags = (notifications, y) => ({
  type: "scatter",
  label: "flags",
  data: notifications.map((told) => ({ x: told.time, y, told })),
  pointStyle: "triangle",
  pointRotation: 180,
  pointRadius: notifications.map((told) => (told.waits ? 9 : notifications.length > 80 ? 4.5 : 6.5)),
  pointHoverRadius: 9,
  pointBackgroundColor: notifications.map((told) => colour(told.waits ? "new" : "ink")),
  pointBorderColor: colour("paper"),
  clip: 12,
  order: -1,
});

// A tooltip does not wrap its text.
const wrapped = (text) => text.match(/\S.{0,39}(?=\s|$)|\S+/g);

// `describe` gives the tooltip's text for a point. Each mark has an x or a y. `x` replaces the time axis.
// A tooltip is headed by the point's `time`, or else its x. A point that `isRest` only shapes a line, and has none.
// A click on a flag goes to the address that `follow` gives for its notification.
export function plot(id, { type, datasets, start, end, x, y, marks = [], padding, describe, follow }) {
  Chart.defaults.color = colour("faint");
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  const callbacks = {
    title: ([item]) => (x || !item ? "" : moment(item.raw.time ?? item.raw.x)),
    label: ({ raw, datasetIndex }) => wrapped(raw.told?.summary ?? describe(raw, datasetIndex)),
  };
  const options = {
    animation: false,
    parsing: false,
    maintainAspectRatio: false,
    layout: { padding, autoPadding: false },
    interaction: { mode: "nearest", axis: type === "scatter" || follow ? "xy" : "x", intersect: false },
    onClick({ x, y }, [nearest]) {
      const told = nearest && datasets[nearest.datasetIndex].data[nearest.index].told;
      if (told && Math.hypot(nearest.element.x - x, nearest.element.y - y) < 20) location.assign(follow(told));
    },
    scales: {
      x: x ? { grid: { display: false }, ...x } : { ...timeAxis(start, end), stacked: y.stacked },
      y: { grid: { color: colour("grid") }, border: { display: false }, ...y },
    },
    plugins: {
      legend: { display: false },
      marks: { lines: marks },
      tooltip: { displayColors: false, filter: ({ raw }) => !raw.isRest, callbacks },
    },
  };
  Chart.getChart(id)?.destroy();
  return new Chart(byId(id), { type, data: { datasets }, options });
}
