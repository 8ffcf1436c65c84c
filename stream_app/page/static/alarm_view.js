// One alarm, at the revision that the address names or else the latest.
import * as address from "address";
import { showHistory } from "alarm_charts";
import { showWords } from "alarm_words";
import { sizer } from "dots";
import { HOUR } from "format";
import { corners, inside } from "geometry";
import { createSlider } from "slider";

const LEAD_IN = 0.25;

export function createAlarmView(source, map) {
  let shown = null;

  const showSlider = createSlider((position) => {
    const { revisions } = shown.story;
    address.replace({ revision: position < revisions.length && revisions[position - 1].revision });
    draw();
  });

  function draw() {
    const { story, status, radius } = shown;
    const latest = story.revisions.at(-1);
    const asked = Number(address.current().revision);
    const alert = story.revisions.find(({ revision }) => revision === asked) ?? latest;
    // An open alarm's events go on after its last alert.
    const ongoing = alert === latest && alert.state === "open";
    const until = Math.max(
      alert.time,
      ...(ongoing ? [status.clock, story.events.at(-1)?.time].filter(Number.isFinite) : []),
    );
    const start = Math.max(story.start, alert.change_time - LEAD_IN * (until - alert.change_time || HOUR));
    const [before, since, outside] = [[], [], []];
    const within = inside(alert.polygons);
    for (const event of story.events) {
      if (event.time < start || event.time > until) continue;
      (!within(event) ? outside : event.time < alert.change_time ? before : since).push(event);
    }

    showWords({ alert, latest, events: since, now: status.now });
    showSlider(story.revisions, alert);
    const hasMagnitudes = story.revisions.some(({ max_mag }) => max_mag !== null);
    showHistory({ alert, before, since, start, until, radius, hasMagnitudes });
    const nearby = story.nearby.filter(({ time }) => start <= time && time <= until);
    const others = { events: [...nearby, ...outside, ...before], tone: "event", alpha: 0.45 };
    map.showEvents([others, { events: since, tone: "counted", alpha: 0.6 }], radius);
    const final = alert === latest ? [] : [{ alert: latest, tone: "final" }];
    map.showRegions([...final, { alert, tone: alert.state }]);
    const thinned = story.events.some(({ weight }) => weight > 1) ? " (small events thinned)" : "";
    map.showKey({
      counted: `in the alarm${thinned}`,
      event: "other events",
      final: final.length && "latest outline",
    });
  }

  return {
    // Returns what draws it, or null if there is no such alarm.
    async load(status) {
      const story = await source.story(address.current().alarm);
      if (!story) return null;
      return () => {
        shown = { story, status, radius: sizer(story.events) };
        map.frame(
          story.revisions.flatMap(({ polygons }) => corners(polygons)),
          0.06,
        );
        draw();
      };
    },
  };
}
