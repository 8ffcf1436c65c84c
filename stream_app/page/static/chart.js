// What the charts share: a time axis in UTC, the page's colours, and labelled lines across the plot.
import { byId, colour, font } from "dom";
import { moment } from "format";
import { timeTicks } from "ticks";

function paintMark(chart, { x, y, text, tone, before, dashed }) {
  const { ctx: context, chartArea: area, scales } = chart;
  context.save();
  Object.assign(context, { strokeStyle: colour(tone), fillStyle: colour(tone), font: font(12, 600) });
  context.setLineDash(dashed ? [3, 3] : []);
  context.beginPath();
  if (y === undefined) {
    const pixel = Math.round(scales.x.getPixelForValue(x)) + 0.5;
    const width = context.measureText(text).width;
    context.moveTo(pixel, area.top - 16);
    context.lineTo(pixel, area.bottom);
    const left = before ? Math.max(0, pixel - width - 4) : pixel + 4;
    context.fillText(text, left + width > chart.width ? pixel - width - 4 : left, area.top - 6);
  } else {
    const pixel = Math.round(scales.y.getPixelForValue(y)) + 0.5;
    context.moveTo(area.left, pixel);
    context.lineTo(area.right, pixel);
    context.fillText(text, area.right + 6, pixel + 4);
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

// `describe` gives the tooltip's line for a point. Each mark has an x or a y.
export function plot(id, { type, datasets, start, end, y, marks, padding, describe }) {
  Chart.defaults.color = colour("faint");
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  const callbacks = {
    title: ([item]) => moment(item.raw.x),
    label: (item) => describe(item.raw, item.datasetIndex),
  };
  const options = {
    animation: false,
    parsing: false,
    maintainAspectRatio: false,
    layout: { padding, autoPadding: false },
    interaction: { mode: "nearest", axis: type === "scatter" ? "xy" : "x", intersect: false },
    scales: {
      x: timeAxis(start, end),
      y: { grid: { color: colour("grid") }, border: { display: false }, ...y },
    },
    plugins: {
      legend: { display: false },
      marks: { lines: marks },
      tooltip: { displayColors: false, callbacks },
    },
  };
  Chart.getChart(id)?.destroy();
  return new Chart(byId(id), { type, data: { datasets }, options });
}
