// What the list and an alarm's view both say: the line above its name, and its latest notification.
import { element } from "dom";
import { DAY, day, duration, magnitude, moment } from "format";
import { display } from "zone";

const LONG_AGO = 90 * DAY;

// Red is for what has notified and is not acknowledged.
export const toneOf = (alarm) => (alarm.unseen ? "new" : alarm.state);

// An alert's summary, without its place where that is the alarm's own.
export function newsText({ summary }, place) {
  const text = summary.startsWith(`${place}: `) ? summary.slice(place.length + 2) : summary;
  return text.charAt(0).toUpperCase() + text.slice(1);
}

// The surge or shock that an alarm has last told of. If it has only opened, the news is all of it, as it is now.
export const latestNews = (notification, place) =>
  notification && notification.reason !== "new" && newsText(notification, place);

// Where to look: a surge or a shock may be far from the place that names its alarm.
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

export function labels(alert, now, { withTime = true, withTrend = true } = {}) {
  const told = (alert.state === "open" || alert.unseen) && alert.notification;
  return element(
    "div",
    { class: "labels" },
    element("span", { class: "badge" }, alert.unseen && told ? told.heading : alert.state),
    element("span", {}, alert.kind, alert.unseen && alert.state === "closed" && ", now over"),
    alert.max_mag !== null && element("span", { class: "magnitude" }, `max ${magnitude(alert.max_mag)}`),
    withTrend && trendLabel(alert.at_clock?.trend),
    withTime && element("span", { class: "when" }, told ? ago(told.time, now) : `detected ${day(alert.detected_at)}`),
  );
}

export function seenLine({ acknowledgement, unseen }) {
  if (!acknowledgement) return null;
  const { time, note } = acknowledgement;
  const words = `${unseen ? "Last acknowledged" : "✓ Acknowledged"} ${moment(time, true)}`;
  return element("p", { class: unseen ? "seen before" : "seen" }, words, note && `: ${note}`);
}
