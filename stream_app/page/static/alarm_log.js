// An alarm's notifications up to the revision on show, with who acknowledged each and their notes.
import { byId, element, fill } from "dom";
import { doneAbout, toldLine } from "entries";
import { entryLine, names } from "labels";
import { report } from "setup";

// Those that a revision shows: the alarm's own up to it, and those of the alarms that it had taken in by then.
export const shownAt = ({ notifications, revisions }, { revision }) =>
  notifications.filter(({ shown_from: first }) => (first ?? revisions.at(-1).revision) <= revision);

export const mergedLabel = (told, alert) =>
  told.alarm_id !== alert.alarm_id && element("span", { class: "merged" }, `merged in from ${told.summary.split(": ")[0]}`);

function item(told, alert) {
  const rules = told.reason !== "rule" && names("rule", told.rules);
  return element("li", {}, toldLine(told, rules, mergedLabel(told, alert)), ...(report ? [] : doneAbout(told)));
}

export function showLog(alert, shown, corrections, looseEntries) {
  const dated = [
    ...shown.map((told) => [told, item(told, alert)]),
    ...corrections.map((one) => [one, element("li", {}, toldLine({ ...one, severity: null }))]),
  ];
  // A correction may be dated before the news that it takes back, so the alarm's own go by revision.
  const place = ([{ shown_from: first, revision }]) => (first === undefined ? revision : (first ?? Infinity));
  const items = dated.sort((a, b) => place(a) - place(b) || 0).map(([, made]) => made);
  const loose = looseEntries.length && element("li", {}, ...looseEntries.map(entryLine));
  fill(byId("notifications"), ...items.reverse(), loose);
}
