// The data of a report, which is all in the document. It answers as the server would.
import { toAlert, toEvents, toStory, total } from "records";

const isOpen = (alarm) => alarm.state === "open";

export function reportSource(report) {
  const stories = new Map(report.stories.map((story) => [story.revisions[0].properties.alarm_id, story]));
  const alarms = report.stories.map((story) => toAlert(story.revisions.at(-1)));
  const newness = (alarm) => (isOpen(alarm) ? alarm.time : alarm.detected_at);
  alarms.sort((a, b) => isOpen(b) - isOpen(a) || newness(b) - newness(a));
  const events = toEvents(report.events);

  return {
    live: false,

    status: async () => ({
      start: report.start,
      clock: report.end > report.start ? report.end - 1 : null,
      accepted: report.total,
      alarms: alarms.length,
      open: alarms.filter(isOpen).length,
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
      return { start, end, total: total(during), events: during, levels: report.levels };
    },

    story: async (id) => (stories.has(id) ? toStory(stories.get(id)) : null),
    ground: async (square) => report.ground[square] ?? null,
  };
}
