// A notification with what was done about it, as the handover and an alarm's log show it.
import { link } from "address";
import { element } from "dom";
import { moment } from "format";
import { entryLine, names, severityLabel } from "labels";

// Its link opens the alarm as it stood then.
export const toldLink = ({ alarm_id, revision, heading }) =>
  element("a", { href: link({ alarm: alarm_id, revision }) }, heading);

export const takenBackLabel = ({ taken_back: extent }) =>
  extent && element("span", { class: "taken-back" }, extent === "partly" ? "partly taken back" : "taken back");

export const origins = ({ reason, rules, zones }) => [reason !== "rule" && names("rule", rules), names("zone", zones)];

export const toldLine = (told, ...more) =>
  element("div", { class: "labels" }, severityLabel(told), toldLink(told), takenBackLabel(told), ...more,
    element("span", { class: "when" }, moment(told.time)));

// A program may have acknowledged it in advance, which leaves no entry.
function standing({ acknowledged, acknowledged_at, waits }) {
  if (acknowledged) return !acknowledged_at && element("p", { class: "entry acknowledged" }, "✓ Acknowledged");
  return element("p", { class: waits ? "entry waits" : "entry" }, waits ? "Waits to be acknowledged" : "Not acknowledged");
}

export const doneAbout = (told) => [standing(told), ...told.log.map(entryLine)];
