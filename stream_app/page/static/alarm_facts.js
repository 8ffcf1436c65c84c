// An alarm's facts in plain words, and the detector's own figures apart from them.
import { byId, element, fill, terms } from "dom";
import { DAY, amount, counted, degrees, duration, magnitude, moment } from "format";
import { corners, extent, near } from "geometry";
import { stretchOf } from "recent_chart";
import { largest, total } from "records";
import { plane } from "setup";

const STREET_ZOOM = 14;
const KINDS = {
  burst: "Events come far faster than usual, whatever set them off.",
  swarm: "There are events on far more days than usual.",
  sustained: "There are steadily more events than the earlier ones explain.",
  "post-change": "Events behave like those of the model's post-change catalog.",
  clustering: "Events follow each other more closely than usual, in time or space.",
  regional: "Activity has changed over much of the area at once.",
  rule: "A fixed rule was met. The detector has raised no alarm here.",
};

function centre(alert) {
  const { x, y } = extent(corners(alert.polygons));
  const href = `https://www.openstreetmap.org/?mlat=${y.toFixed(5)}&mlon=${near(x, 0).toFixed(5)}&zoom=${STREET_ZOOM}`;
  const streets = element("a", { href, rel: "noreferrer", target: "_blank" }, "Show on OpenStreetMap");
  return [`${degrees(y, "NS", 3)} ${degrees(near(x, 0), "EW", 3)}`, streets];
}

function stretchWords({ events, span, expected }) {
  const against = expected < 0.01 ? "almost none" : amount(expected);
  return [`${counted(total(events), "event")} in ${duration(span)}, against ${against} expected`, "from the alarm's own past"];
}

function facts(alert, events) {
  const own = events.pruned ? [] : events.own;
  const [last, top, stretch] = [own.at(-1), largest(own), stretchOf(alert, events)];
  const describe = ({ mag, time }) => [moment(time), mag !== null && magnitude(mag)];
  const delay = alert.detected_at - alert.change_time;
  return terms([
    alert.at_clock?.time > alert.time && alert.happening && ["At this alert", alert.happening],
    stretch?.span > 0 && ["Latest stretch", ...stretchWords(stretch)],
    ["Began", moment(alert.change_time)],
    [alert.kind === "rule" ? "Tripped" : "Detected", moment(alert.detected_at), delay > 0 && `${duration(delay)} after it began`],
    top && ["Largest event", ...describe(top)],
    last && ["Last event", ...describe(last)],
    [alert.state === "closed" ? "Closed" : "This alert", moment(alert.time)],
    ["Kind", Object.hasOwn(KINDS, alert.kind) ? KINDS[alert.kind] : alert.kind],
    alert.zones?.length > 0 && [alert.zones.length > 1 ? "Zones" : "Zone", alert.zones.join(", ")],
    !plane && ["Centre", ...centre(alert)],
    ["Alarm", alert.alarm_id],
  ]);
}

// Alerts of earlier releases do not say whether their recurrence is an estimate, so it is left out.
function recurrence({ recurrence_days: days, recurrence_is_bound: isBound }) {
  if (days === null || typeof isBound !== "boolean") return null;
  const note = isBound ? "a lower bound, as the reference is too short to say more" : "between peaks so high";
  return ["Recurrence", `${isBound ? "more than" : "about"} ${duration(days * DAY)}`, note];
}

const statistics = (alert) =>
  terms([
    ["τ̂", moment(alert.change_time), "the estimated time of the change"],
    ["ν", moment(alert.detected_at), "when a statistic crossed its threshold"],
    alert.statistic !== null && ["W", `${amount(alert.statistic)} against γ = ${amount(alert.threshold)}`, "at the rarest crossing"],
    recurrence(alert),
  ]);

export function showFacts(alert, events) {
  fill(byId("facts"), element("dl", {}, ...facts(alert, events)));
  byId("method").hidden = alert.kind === "rule";
  fill(byId("statistics"), ...statistics(alert));
}
