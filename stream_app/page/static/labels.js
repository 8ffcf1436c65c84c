// The line above an alarm's name: status, kind, largest magnitude and when.
import { element } from "dom";
import { day, duration, magnitude } from "format";

// `now` is the wall clock on the live page, and absent in a report.
function when(alert, now) {
  if (alert.state === "open" && now >= alert.time) return `${alert.status} ${duration(now - alert.time)} ago`;
  return `detected ${day(alert.detected_at)}`;
}

export function labels(alert, now) {
  return element(
    "div",
    { class: "labels" },
    element("span", { class: "badge" }, alert.state),
    element("span", {}, alert.kind),
    alert.max_mag !== null && element("span", { class: "magnitude" }, `max ${magnitude(alert.max_mag)}`),
    element("span", { class: "when" }, when(alert, now)),
  );
}
