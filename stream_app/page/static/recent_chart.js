// The alarm's latest stretch against what was expected of it, with the time before it for comparison.
import { plot } from "chart";
import { byId, colour } from "dom";
import { DAY, amount, counted, duration, moment } from "format";
import { total } from "records";
import { display } from "zone";

const BARS_IN_STRETCH = 4;
const STRETCHES_BEFORE = 6;

// An open alarm's latest stretch, the time since `recent_since`. Null if that covers the whole alarm.
export function stretchOf(alert, { own, pruned }) {
  const { recent_since: since, recent_expected: expected } = alert;
  if (pruned || alert.state !== "open" || !(since > alert.change_time) || expected === null) return null;
  return { since, expected, span: alert.time + display.interval - since, events: own.filter(({ time }) => time >= since) };
}

// For data given by date, a bar is a whole number of observation intervals.
function barWidth(span) {
  if (!display.interval) return span / BARS_IN_STRETCH;
  const intervals = Math.max(1, Math.round(span / display.interval));
  return display.interval * (intervals <= 3 * BARS_IN_STRETCH ? 1 : Math.ceil(intervals / (2 * BARS_IN_STRETCH)));
}

// For a shock the stretch has no length and no expected count. The chart then shows up to a day after the shock.
export function showRecent(alert, events) {
  const stretch = stretchOf(alert, events);
  const span = stretch && (stretch.span || Math.min(events.until - stretch.since, DAY));
  byId("recent").hidden = !(span > 0);
  if (byId("recent").hidden) return;
  const { since } = stretch;
  const width = barWidth(span);
  const parts = Math.ceil((span - display.interval / 2) / width - 1e-9);
  const earlier = Math.min(Math.max(24, parts * STRETCHES_BEFORE), Math.floor((since - events.start) / width));

  function bars(label, members, tone) {
    const data = Array.from({ length: earlier + parts }, (_, at) => ({ x: since + (at - earlier + 0.5) * width, y: 0 }));
    for (const { time, weight } of members) {
      // Days and months differ in length, so each goes by its middle.
      const bar = data[earlier + Math.min(parts - 1, Math.floor((time + display.interval / 2 - since) / width))];
      if (bar) Object.assign(bar, { y: bar.y + weight, time: bar.time ?? time });
    }
    const style = { backgroundColor: colour(tone), inflateAmount: 0, barPercentage: 0.9, categoryPercentage: 1 };
    return { label, data: data.map((bar) => ({ ...bar, isRest: !bar.y })), ...style, stack: "bars", order: 1 };
  }

  const expected = (stretch.expected * width) / span;
  const line = (stretch.span ? [since, since + span] : []).map((x) => ({ x, y: expected, isRest: true }));
  const sum = `${counted(total(stretch.events), "event")} since ${moment(since)}`;
  byId("stretch-key").textContent = stretch.span ? sum : moment(since);
  byId("bar-width").textContent = `in bars of ${duration(width)}`;
  byId("recent").querySelector(".expected").hidden = !stretch.span;
  plot("recent-chart", {
    type: "bar",
    start: since - earlier * width,
    end: since + parts * width,
    datasets: [
      bars("stretch", stretch.events, alert.isLatestUnseen ? "new" : "counted"),
      bars("earlier", [...events.before, ...events.own.filter(({ time }) => time < since)], "calm"),
      bars("later", events.later.filter(({ time }) => !stretch.span && time <= since + span), "ink"),
      { label: "expected", type: "line", data: line, borderColor: colour("link"), borderWidth: 3, pointRadius: 0, clip: 4 },
    ],
    y: { min: 0, stacked: true, ticks: { precision: 0, maxTicksLimit: 5 } },
    padding: { top: 8, right: 14 },
    describe: ({ y }, dataset) => counted(y, "event") + (dataset || !stretch.span ? "" : `, ${amount(expected)} expected`),
  });
  byId("recent").dataset.tone = alert.isLatestUnseen ? "new" : "counted";
}
