// A notification with what was done about it, as the handover and an alarm's log show it.
import { link } from "address";
import { element } from "dom";
import { magnitude, moment } from "format";
import { entryLine, names, severityLabel } from "labels";

// A link that opens the alarm at this notification's revision.
const toldLink = ({ alarm_id, revision, heading }) =>
  element("a", { href: link({ alarm: alarm_id, revision }) }, heading);

const takenBackLabel = ({ taken_back: extent }) =>
  extent && element("span", { class: "taken-back" }, extent === "partly" ? "partly taken back" : "taken back");

// The rules' names, unless a rule alone caused the notification, in which case they are already its heading.
export const rulesLabel = ({ reason, rules }) => reason !== "rule" && names("rule", rules);

// A shock has its magnitude in its heading.
const largestLabel = ({ reason, magnitude: mag }) =>
  reason !== "main_shock" && Number.isFinite(mag) && element("span", { class: "magnitude" }, `max ${magnitude(mag)}`);

export function toldLine(told, ...more) {
  const when = element("span", { class: "when" }, moment(told.time));
  const parts = [severityLabel(told), toldLink(told), largestLabel(told), takenBackLabel(told)];
  return element("div", { class: "labels" }, ...parts, ...more, when);
}

// The acknowledgement status. A program may acknowledge a revision in advance, which leaves no entry in the log.
function standing({ acknowledged, acknowledged_at, waits }) {
  if (acknowledged) return !acknowledged_at && element("p", { class: "entry acknowledged" }, "✓ Acknowledged");
  return element("p", { class: waits ? "entry waits" : "entry" }, waits ? "Waits to be acknowledged" : "Not acknowledged");
}

export const doneAbout = (told) => [standing(told), ...told.log.map(entryLine)];
