// One alarm, at the revision that the address names or else the latest.
import { createAcknowledging } from "acknowledge";
import * as address from "address";
import { showHistory } from "alarm_charts";
import { eventsOf } from "alarm_events";
import { showFacts } from "alarm_facts";
import { showLog, shownAt } from "alarm_log";
import { showWords } from "alarm_words";
import { showCases } from "cases";
import { byId, fill } from "dom";
import { sizer } from "dots";
import { counted, magnitude } from "format";
import { corners } from "geometry";
import { showTrouble } from "header";
import { showRecent } from "recent_chart";
import { isThinned, largest, total } from "records";
import { createSlider } from "slider";

// The shocks to label: the largest, and the largest recent one, which is red if its notification is unacknowledged.
function namedShocks(alert, own, radius) {
  const recent = alert.state === "open" && largest(own.filter(({ time }) => time >= alert.recent_since));
  return [...new Set([largest(own), recent])].filter(Boolean).map((event) => ({
    ...event,
    text: magnitude(event.mag),
    tone: event === recent && alert.isLatestUnseen && event.time <= alert.notified_at ? "new" : "",
    radius: radius(event),
  }));
}

function showMap(map, alert, latest, { before, own, later, others, colours }, radius) {
  const final = alert.revision === latest.revision ? [] : [{ alert: latest, tone: "final" }];
  const groups = [
    { events: [...others, ...before], tone: "event", alpha: 0.3 },
    { events: own, colourOf: colours.of, alpha: 0.8 },
    { events: later, tone: "ink", alpha: 0.85, hollow: true },
  ];
  map.showEvents(groups, radius);
  map.showRegions([...final, { alert, tone: `${alert.state} own` }], namedShocks(alert, own, radius));
  map.showKey({
    counted: `${counted(total(own), "event")} of the alarm${isThinned(own) ? " (small ones thinned)" : ""}`,
    later: later.length && "since this alert",
    event: "other events",
    final: final.length && "latest outline",
  });
  fill(byId("time-key"), ...colours.key());
}

export function createAlarmView(source, map, refresh) {
  let shown = null;
  const offerAcknowledging = createAcknowledging(source, refresh);

  const showSlider = createSlider((position) => {
    const { revisions } = shown.story;
    address.replace({ revision: position < revisions.length && revisions[position - 1].revision });
    draw();
  });

  function draw() {
    const { story, status, radius } = shown;
    const latest = story.revisions.at(-1);
    const asked = address.current().revision;
    const found = asked ? story.revisions.find(({ revision }) => String(revision) === asked) : latest;
    showTrouble(!found && `This alarm has no revision ${asked}. You see its latest, revision ${latest.revision}.`);
    const stored = found ?? latest;
    const events = eventsOf(story, stored);
    const told = story.revisions.filter(({ heading }) => heading);
    const notifications = told.filter(({ revision }) => revision <= stored.revision);
    const newer = told.length - notifications.length;
    const onShow = shownAt(story, stored);
    const unacknowledged = onShow.filter(({ acknowledged, waits }) => (source.live ? !acknowledged : waits));
    const isLatestUnseen = notifications.findLast(({ notify }) => notify)?.waits;
    const alert = { ...stored, unseen: onShow.some(({ waits }) => waits), isLatestUnseen };
    const entries = [...story.loose_entries, ...onShow.flatMap(({ log }) => log)];
    const lastEntry = entries.sort((a, b) => a.time.localeCompare(b.time)).at(-1);
    const context = { events, now: status.now, prunedBefore: story.pruned_before };

    showWords({ alert, latest, notifications, newer, unacknowledged, lastEntry, ...context });
    showLog(alert, onShow, notifications.filter(({ notify }) => !notify), story.loose_entries);
    showFacts(alert, events);
    offerAcknowledging(alert, unacknowledged);
    showCases(alert, events, source.casesLink);
    showSlider(story.revisions, stored);
    showHistory({ story, alert, notifications, events, radius });
    showRecent(alert, events);
    showMap(map, alert, latest, events, radius);
    map.showTowns(story.towns);
  }

  return {
    // Loads the data. Returns a function that draws the view, or null if there is no such alarm.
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
