// The header: the state of the feed and of the server, the stream's clock, and the sensitivity.
import { byId, fill } from "dom";
import { day, duration, moment } from "format";
import { title } from "setup";

const CAUSES = {
  refused: "events are refused",
  filtered: "events are filtered out",
  outside: "events are outside the area",
  old: "events are old",
  broker: "cut off from Kafka",
  transaction: "a producer holds events back",
  stalled: "events are not scanned",
  unpublished: "alerts cannot be published",
};
const QUIET = { few: "Too few events", feeder: "A feeder is down" };

function feed({ feed, cause, now, last_arrival, heartbeat }) {
  if (feed === "alive") return ["good", `Feed alive, last event ${duration(now - last_arrival)} ago`];
  if (feed === "quiet") return ["warn", QUIET[cause] ?? `Feed quiet for ${duration(now - last_arrival)}`];
  if (feed === "blind") return ["new", `Blind: ${CAUSES[cause] ?? "events are not being watched"}`];
  if (feed === "waiting") return ["warn", "Waiting for the first event"];
  return ["new", heartbeat === null ? "No worker has run" : `No worker for ${duration(now - heartbeat)}`];
}

function showFeed([tone, text]) {
  byId("feed").dataset.tone = tone;
  fill(byId("feed"), text);
}

export function showStatus(status, live) {
  const { unseen, start, clock } = status;
  document.title = live && unseen ? `(${unseen} new) ${title}` : title;
  if (live) showFeed(feed(status));
  const takes = status.sensitivity?.words;
  fill(byId("sensitivity"), takes && (live ? `To notify, it now takes ${takes}.` : `To notify at the end, it took ${takes}.`));
  if (clock !== null)
    fill(byId("clock"), live ? `Events up to ${moment(clock)}` : `${day(start)} to ${day(clock)}`);
}

// The link that switches between the alarms and the handover. A report has no handover.
export function showSwitch(view, live) {
  Object.assign(byId("switch"), { hidden: !live, href: view === "handover" ? "#" : "#handover=1" });
  fill(byId("switch"), view === "handover" ? "Alarms" : "Handover");
}

export function showTrouble(text) {
  byId("trouble").hidden = !text;
  fill(byId("trouble"), text);
}

export function showOutage(error, lastContact) {
  showFeed(["warn", "Not updating"]);
  fill(byId("sensitivity"));
  showTrouble(
    `Not updating: ${error.message}.${lastContact ? ` What you see is from ${moment(lastContact, true)}.` : ""}`,
  );
}
