// An alarm's notifications up to the displayed revision, with their acknowledgements and notes.
import { byId, element, fill } from "dom";
import { doneAbout, rulesLabel, toldLine } from "entries";
import { entryLine } from "labels";
import { report } from "setup";

// The notifications that a revision shows: the alarm's own up to it, and those of alarms merged in by then.
export const shownAt = ({ notifications, revisions }, { revision }) =>
  notifications.filter(({ shown_from: first }) => (first ?? revisions.at(-1).revision) <= revision);

export const mergedLabel = (told, alert) =>
  told.alarm_id !== alert.alarm_id && element("span", { class: "merged" }, `merged in from ${told.summary.split(": ")[0]}`);

function item(told, alert) {
  return element("li", {}, toldLine(told, rulesLabel(told), mergedLabel(told, alert)), ...(report ? [] : doneAbout(told)));
}

export function showLog(alert, shown, corrections, looseEntries) {
  // Sort by revision, since a correction may be dated before the notification that it takes back.
  const placed = [
    ...shown.map((told) => [told.shown_from ?? alert.revision + 1, item(told, alert)]),
    ...corrections.map((one) => [one.revision, element("li", {}, toldLine({ ...one, severity: null }))]),
  ];
  const items = placed.sort(([a], [b]) => a - b).map(([, made]) => made);
  const loose = looseEntries.length && element("li", {}, ...looseEntries.map(entryLine));
  fill(byId("notifications"), ...items.reverse(), loose);
}
