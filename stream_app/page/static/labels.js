// Parts that the views share: the labels above an alarm's name, a notification's text, and an entry of the log.
import { element } from "dom";
import { DAY, day, duration, magnitude, moment } from "format";
import { display } from "zone";

const LONG_AGO = 90 * DAY;

// The tone "new" is red, and marks an alarm with an unacknowledged notification.
export const toneOf = (alarm) => (alarm.unseen ? "new" : alarm.state);

// An alert's summary, without its place where that is the alarm's own.
export function newsText({ summary }, place) {
  const text = summary.startsWith(`${place}: `) ? summary.slice(place.length + 2) : summary;
  return text.charAt(0).toUpperCase() + text.slice(1);
}

// The text of a notification, or false if it only opened the alarm. The alarm's current summary then serves instead.
export const latestNews = (notification, place) =>
  notification && notification.reason !== "new" && newsText(notification, place);

// The place of the waiting notification, since a surge or a shock may be far from the place that names its alarm.
export const newsPlace = ({ unseen, notification, place }) =>
  unseen && notification && notification.reason !== "new" ? notification.summary.split(": ")[0] : place;

// `now` is the wall clock on the live page, and absent in a report.
export function ago(time, now) {
  const age = now - time;
  return age >= 2 * display.interval && age < LONG_AGO ? `${duration(age)} ago` : moment(time);
}

const ARROWS = { rising: "↗", steady: "→", falling: "↘" };

export const trendLabel = (trend) =>
  Object.hasOwn(ARROWS, trend) && element("span", { class: `trend ${trend}` }, `${ARROWS[trend]} ${trend}`);

const SEVERITIES = ["info", "warning", "critical"];

// Alerts of earlier releases have none.
export const severityLabel = ({ severity }) =>
  SEVERITIES.includes(severity) && element("span", { class: `severity ${severity}` }, severity);

// A label that lists rules or zones.
export const names = (noun, list) =>
  list?.length > 0 && element("span", { class: `${noun}s` }, `${noun}${list.length > 1 ? "s" : ""}: ${list.join(", ")}`);

export function labels(alert, now, { withTime = true, withTrend = true } = {}) {
  const told = (alert.state === "open" || alert.unseen) && alert.notification;
  const isNamed = alert.unseen && told;
  const [kind, opened] = alert.kind === "rule" ? ["fixed rule", "tripped"] : [alert.kind, "detected"];
  return element(
    "div",
    { class: "labels" },
    element("span", { class: "badge" }, isNamed ? told.heading : alert.state),
    alert.state !== "retracted" && severityLabel(isNamed ? told : alert),
    element("span", {}, kind, alert.unseen && alert.state === "closed" && ", now over"),
    alert.max_mag !== null && element("span", { class: "magnitude" }, `max ${magnitude(alert.max_mag)}`),
    alert.notification && !(isNamed && told.reason === "rule") && names("rule", alert.notification.rules),
    names("zone", alert.zones),
    withTrend && trendLabel(alert.at_clock?.trend),
    withTime && element("span", { class: "when" }, told ? ago(told.time, now) : `${opened} ${day(alert.detected_at)}`),
  );
}

export function entryLine({ action, time, name, note }) {
  const words = `${action === "acknowledged" ? "✓ Acknowledged" : "Note,"} ${moment(Date.parse(time), true)}`;
  const by = name && [" by ", element("bdi", {}, name)];
  return element("p", { class: `entry ${action}` }, words, ...(by || []), note && ": ", note && element("q", {}, note));
}

// The latest entry of an alarm's log. An old acknowledgement is hidden while a newer notification waits.
export function seenLine(entry, unseen) {
  if (!entry || (unseen && entry.action === "acknowledged")) return null;
  return element("div", { class: "seen" }, entryLine(entry));
}
