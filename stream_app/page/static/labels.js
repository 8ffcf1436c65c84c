// The line above an alarm's name: status, kind, largest magnitude and when.
import { element } from "dom";
import { duration, magnitude, moment } from "format";

// `now` is the wall clock on the live page, and absent in a report.
function detected(alert, now) {
  const recent = now && alert.state === "open" && now >= alert.detected_at;
  return recent ? `detected ${duration(now - alert.detected_at)} ago` : moment(alert.detected_at);
}

export function labels(alert, now) {
  return element(
    "div",
    { class: "labels" },
    element("span", { class: "badge" }, alert.state),
    element("span", {}, alert.kind),
    alert.max_mag !== null && element("span", { class: "magnitude" }, magnitude(alert.max_mag)),
    element("span", { class: "when" }, detected(alert, now)),
  );
}
