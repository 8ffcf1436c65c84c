// Notifications over time, above W against its threshold.
import { linkTo } from "address";
import { flags, labelRoom, plot } from "chart";
import { byId, colour } from "dom";
import { DAY, HOUR, amount, whole } from "format";
import { plane } from "setup";
import { display } from "zone";

const RISE = 1.2;
const LOOK_BACK = 20; // bars

// Whether to highlight a bar: it is at or above the threshold, and over 1.2 times each of the 20 bars before it. The
// level stays high throughout a long alarm, so only new peaks are marked.
function isPeak({ level }, at, all) {
  const before = all.slice(Math.max(0, at - LOOK_BACK), at);
  return at > 0 && level >= 1 && before.every((bar) => level > RISE * bar.level);
}

function bars({ step, peaks }, start, end, most) {
  const width = step * Math.max(1, Math.ceil((end - start) / most / step), Math.round(display.interval / step));
  const highest = new Map();
  for (const [time, level] of peaks) {
    const bin = Math.floor(time / width);
    if (time + step > start && time < end && !(highest.get(bin)?.level >= level)) highest.set(bin, { time, level });
  }
  const centre = (bin) => Math.min(end, Math.max(start, (bin + 0.5) * width));
  // Stored levels are dated by the full hour, which in some zones is before the midnight of their date.
  const late = display.interval >= DAY && !plane ? HOUR : 0;
  const bar = ([bin, { time, level }]) => ({ x: centre(bin), time: time + late, level });
  return { width, data: [...highest].sort(([a], [b]) => a - b).map(bar) };
}

export function showLevels({ levels, notifications, start, end: last, pruned_before }) {
  byId("levels").hidden = last <= start;
  if (last <= start) return;
  const end = last + display.interval;
  const pixels = Math.max(200, byId("levels").clientWidth - 140);
  const { width, data } = bars(levels, start, end, pixels / 4);
  // The scale is linear up to the threshold and logarithmic above it, so that a large sequence does not flatten the
  // rest.
  const decades = Math.ceil(Math.log10(Math.max(2, ...data.map((bar) => bar.level))));
  const height = (level) => (level <= 1 ? level : 1 + Math.log10(level) / decades);
  const ticks = [...new Set([0, 0.5, 1, 10 ** Math.floor(decades / 2), 10 ** decades])];
  const dataset = {
    data: data.map((bar) => ({ ...bar, y: height(bar.level) })),
    backgroundColor: data.map(isPeak).map((peak) => (peak ? colour("faint") : `${colour("calm")}70`)),
    barThickness: Math.min(24, Math.max(2, (0.9 * pixels * width) / (end - start))),
  };
  const isPruned = pruned_before !== null && pruned_before > start;
  const pruned = isPruned ? [{ x: Math.min(pruned_before, end), text: "← pruned", tone: "faint", before: true }] : [];
  plot("level-chart", {
    type: "bar",
    datasets: [dataset, flags([...notifications].sort((a, b) => a.time - b.time), 2.3)],
    start,
    end,
    y: {
      min: 0,
      max: 2.3,
      afterBuildTicks: (scale) => (scale.ticks = ticks.map((level) => ({ value: height(level) }))),
      ticks: { autoSkip: false, callback: (_, at) => (ticks[at] < 1 ? ticks[at] : `${whole(ticks[at])}×`) },
    },
    marks: [{ y: 1, text: "threshold", tone: "faint", dashed: true }, ...pruned],
    padding: { top: pruned.length ? 22 : 10, right: labelRoom("threshold") },
    describe: (bar) => `The evidence reached ${amount(bar.level)} × the threshold`,
    follow: (told) => linkTo(told.alarm_id, told.revision),
  });
}
