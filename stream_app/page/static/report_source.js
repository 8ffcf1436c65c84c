// The data of a report, which is all in the document. It answers as the server would.
import { toAlert, toEvents, toRevisions, toStory, total } from "records";

const isOpen = (alarm) => alarm.state === "open";

export function reportSource(report) {
  const stories = new Map(report.stories.map((story) => [story.revisions[0].properties.alarm_id, story]));
  const alarms = report.stories.map((story) => toAlert(story.revisions.at(-1)));
  const notifications = report.stories.flatMap(toRevisions).filter(({ heading }) => heading);
  const ofAll = { seismic: report.seismic, pruned_before: null, loose_entries: [] };
  const events = toEvents(report.events);

  return {
    live: false,

    status: async () => ({
      start: report.start,
      clock: report.end > report.start ? report.end - 1 : null,
      accepted: report.total,
      alarms: alarms.length,
      open: alarms.filter(isOpen).length,
      unseen: alarms.filter((alarm) => alarm.unseen).length,
      news: report.news,
      sensitivity: report.sensitivity,
      fresh: report.fresh,
      timezone: report.timezone,
      interval_days: report.interval_days,
    }),

    async alarms({ status, start, end }, limit) {
      const found = alarms.filter(
        (alarm) =>
          (!status || alarm.state === status) &&
          (start === null || isOpen(alarm) || alarm.time >= start) &&
          (end === null || alarm.detected_at < end),
      );
      return { alarms: found.slice(0, limit), matched: found.length };
    },

    async activity(period) {
      const start = Math.max(period.start ?? -Infinity, report.start);
      const end = Math.min(period.end ?? Infinity, report.end);
      const during = events.filter((event) => start <= event.time && event.time < end);
      const told = notifications.filter(({ time }) => start <= time && time < end);
      return { start, end, total: total(during), events: during, levels: report.levels, notifications: told, pruned_before: null };
    },

    story: async (id) => (stories.has(id) ? toStory({ ...stories.get(id), ...ofAll }) : null),
    zones: async () => report.zones,
    ground: async (square) => report.ground[square] ?? null,
  };
}
