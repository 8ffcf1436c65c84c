// The banner: is there anything new, and can the monitor see? It is in every view, and no filter applies to it.
import { linkTo } from "address";
import { byId, element, fill } from "dom";
import { counted, duration, whole } from "format";
import { newsText, severityLabel } from "labels";

const BRIEFS = 3;
const ALL_WELL = "Events are being watched."; // not repeated in the banner, since the header says it
const TROUBLES = {
  quiet: "The feed is quiet",
  blind: "The monitor is blind",
  waiting: "Waiting for events",
  "no worker": "The monitor is not running",
  unknown: "Not updating",
};

// `news` has the most severe waiting notification of each of the first few alarms.
function headlineOf({ unseen, news }) {
  if (unseen === 1) return news[0].heading;
  const areAllNew = unseen === news.length && news.every(({ reason }) => reason === "new");
  return areAllNew ? counted(unseen, "new alarm") : `${news[0].heading}, and ${whole(unseen - 1)} more`;
}

function ofReport(status) {
  const { open, unseen, alarms, accepted, fresh } = status;
  const still = alarms ? `; ${open ? whole(open) : "none"} still open at the end` : "";
  const [all, watched] = [alarms ? counted(alarms, "alarm") : "No alarms", counted(accepted, "event")];
  if (!unseen) return ["plain", all, `in ${watched}${still}`];
  return ["new", headlineOf(status), `Notified in the last ${duration(fresh)}. ${all} in ${watched}${still}`];
}

function ofMonitor(status) {
  const { open, unseen, feed, note } = status;
  const blind = feed !== "alive" && `${note ?? "No event has come yet."} A change would go unseen.`;
  const remark = (...sentences) => [...sentences, blind || (note !== ALL_WELL && note)].filter(Boolean).join(" ");
  const standing = open > 0 && `${counted(open, "alarm")} ${open === 1 ? "is" : "are"} open.`;
  if (unseen) return ["new", headlineOf(status), remark("Not yet acknowledged.", standing)];
  if (blind) return ["warn", TROUBLES[feed], remark(standing)];
  return ["good", open ? "Nothing new" : "No open alarms", remark(standing)];
}

const brief = (alarm, place, words) =>
  element("a", { href: linkTo(alarm) }, element("b", {}, place), words && element("span", {}, words));

function newsBrief(told, at) {
  const [place] = told.summary.split(": ");
  return brief(told.waits_under, at ? `${told.heading}: ${place}` : place, !at && newsText(told, place));
}

byId("verdict").addEventListener("click", ({ target }) => target.id === "to-list" && byId("alarms").scrollIntoView());

let last = { status: { unseen: 0, news: [] }, listed: [] };

// If no notification waits, the banner names the first open alarms of `listed`, since on a phone the list is far down.
export function showVerdict(status, live, listed = last.listed) {
  last = { status, listed };
  const [tone, headline, remark] = (live ? ofMonitor : ofReport)(status);
  const open = listed.slice(0, BRIEFS).filter(({ state }) => state === "open");
  const [gravest, ...more] = status.news.map(newsBrief);
  const others = gravest ? more : open.map(({ alarm_id, place, sentence }, at) => brief(alarm_id, place, !at && sentence));
  byId("verdict").dataset.tone = tone;
  fill(
    byId("verdict"),
    element("h1", {}, headline),
    gravest && severityLabel(status.news[0]),
    gravest,
    remark && element("p", {}, remark),
    others.length && element("div", {}, ...others),
    status.alarms > 0 && element("button", { id: "to-list", type: "button" }, `List ${counted(status.alarms, "alarm")} ↓`),
  );
}

// During an outage, keep showing the waiting notifications, but not the monitor's last known state.
export function showUnknownVerdict() {
  const note = "The page cannot tell whether the monitor is running.";
  showVerdict({ ...last.status, feed: "unknown", note, open: 0 }, true);
}
