// W against its threshold over time.
import { plot } from "chart";
import { byId, colour } from "dom";
import { amount, whole } from "format";

// Even up to the threshold and logarithmic above it, so that a great sequence does not flatten all else.
const height = (level) => (level <= 1 ? level : 1 + Math.log10(level) / 2);

function bars({ step, peaks }, start, end, most) {
  const width = step * Math.max(1, Math.ceil((end - start) / most / step));
  const highest = new Map();
  for (const [time, level] of peaks) {
    const bin = Math.floor(time / width);
    if (time + step > start && time < end) highest.set(bin, Math.max(level, highest.get(bin) ?? 0));
  }
  const centre = (bin) => Math.min(end, Math.max(start, (bin + 0.5) * width));
  return { width, data: [...highest].map(([bin, level]) => ({ x: centre(bin), y: height(level), level })) };
}

export function showLevels({ levels, start, end }) {
  byId("levels").hidden = end <= start;
  if (end <= start) return;
  const pixels = Math.max(200, byId("levels").clientWidth - 140);
  const { width, data } = bars(levels, start, end, pixels / 3);
  const decades = Math.ceil(Math.log10(Math.max(2, ...data.map((bar) => bar.level))));
  const ticks = [0, 0.5, ...Array.from({ length: decades + 1 }, (_, power) => 10 ** power)];
  const [above, below] = [colour("open"), colour("calm")];
  const backgroundColor = data.map((bar) => (bar.level >= 1 ? above : below));
  plot("level-chart", {
    type: "bar",
    datasets: [{ data, backgroundColor, barThickness: Math.min(24, Math.max(2, (0.85 * pixels * width) / (end - start))) }],
    start,
    end,
    y: {
      min: 0,
      max: height(ticks.at(-1)),
      afterBuildTicks: (scale) => (scale.ticks = ticks.map((level) => ({ value: height(level) }))),
      ticks: { autoSkip: false, callback: (_, at) => (ticks[at] < 1 ? ticks[at] : `${whole(ticks[at])}×`) },
    },
    marks: [{ y: 1, text: "threshold", tone: "open", dashed: true }],
    padding: { top: 8, right: 64 },
    describe: (bar) => `W reached ${amount(bar.level)} × the threshold`,
  });
}
