// The head of an alarm's view: its news, what is happening, its sentence, and what the reader must know of them.
import { link, linkTo } from "address";
import { byId, element, fill, terms } from "dom";
import { amount, counted, day, magnitude, moment } from "format";
import { ago, labels, latestNews, newsText, seenLine, toneOf, trendLabel } from "labels";
import { largest, total } from "records";
import { report } from "setup";

const say = (...words) => element("p", { class: "notice" }, ...words);
const tally = (count, mag) => counted(count, "event") + (Number.isFinite(mag) ? `, up to ${magnitude(mag)}` : "");
const tallyOf = (events) => tally(total(events), largest(events)?.mag);

function navigation() {
  const back = element("a", { href: linkTo(null) }, "← All alarms");
  return element("nav", {}, back, element("button", { id: "share", type: "button" }, "Copy link"));
}

byId("summary").addEventListener("click", async ({ target }) => {
  if (target.id !== "share") return;
  const { href } = new URL(link({}), location.href);
  try {
    await navigator.clipboard.writeText(href);
    target.textContent = "Copied";
  } catch {
    prompt("Link to this alarm", href); // browsers keep the clipboard from plain HTTP
  }
});

// `newer` is how many notifications came after this revision.
function standing(alert, latest, newer) {
  if (alert.revision !== latest.revision) {
    const now = element("a", { href: link({ revision: null }) }, "Show the latest");
    return say(`As it stood at ${moment(alert.time)}. `, newer && `${counted(newer, "notification")} came later. `, now);
  }
  if (alert.state === "retracted") return say("Revised events no longer support this alarm.");
  const heir = alert.merged_into && element("a", { href: linkTo(alert.merged_into) }, "another alarm");
  return heir && say("It goes on as part of ", heir, ".");
}

function figures(alert) {
  const ratio = alert.expected > 0 && alert.observed / alert.expected;
  return terms([
    ratio && ["Against usual", ratio >= 1000 ? "> 1,000×" : `${amount(ratio)}×`],
    alert.max_mag !== null && ["Largest", magnitude(alert.max_mag)],
    ["Area", `${amount(alert.area_km2)} km²`],
  ]);
}

// As of the stream's clock for an open alarm's latest revision, and else as of the alert.
function happening(alert, later) {
  const { time, trend, happening: words } = alert.at_clock ?? alert;
  return (
    (words || later.length > 0) &&
    element(
      "div",
      { id: "happening" },
      element("small", {}, `${!alert.at_clock ? "At this alert" : report ? "At the end" : "Now"}, ${moment(time)}`, trendLabel(trend)),
      words && element("p", {}, words),
      later.length && element("p", { id: "since" }, `Since this alert: ${tallyOf(later)}.`),
    )
  );
}

// What it has last told people of, what is happening, and the whole alarm.
function sentences(alert, notification, later, now) {
  const whole = element("p", { class: "sentence" }, alert.sentence);
  if (!notification) return [whole, happening(alert, later)];
  const text = latestNews(notification, alert.place);
  const since = !text && notification.observed !== alert.observed && `, at ${counted(notification.observed, "event")}`;
  const heading = element("small", {}, `Notified ${ago(notification.time, now)}`, since);
  return [element("div", { class: "news" }, heading, text || whole), happening(alert, later), text && whole];
}

// Where the events at hand are not those that the alert counted.
function caveats(alert, { own, start, differs, pruned }, prunedBefore) {
  if (pruned) return [say("Events of this alarm have been pruned or revised, so the count is that of its alerts.")];
  const revised =
    `This alert counted ${tally(alert.observed, alert.max_mag)}. For the same outline and time the catalog now has ` +
    `${tallyOf(own)}, as happens when events come late or are revised. The map, the charts and the list show these.`;
  const isCut = prunedBefore > start;
  return [differs && say(revised), isCut && say(`Other events before ${day(prunedBefore)} have been pruned.`)];
}

// Events outside alarms were deleted up to `prunedBefore`, if that is not null.
export function showWords({ alert, latest, notifications, newer, events, now, prunedBefore }) {
  const notification = (alert.state === "open" || alert.unseen) && notifications.at(-1);
  byId("summary").dataset.tone = toneOf(alert);
  fill(
    byId("summary"),
    navigation(),
    labels({ ...alert, notification }, now, { withTime: !notification, withTrend: false }),
    element("h1", {}, alert.place),
    standing(alert, latest, newer),
    ...sentences(alert, notification, events.later, now),
    element("dl", { class: "figures" }, ...figures(alert)),
    alert.reason === "settled" && say(newsText(alert, alert.place)),
    ...caveats(alert, events, prunedBefore ?? -Infinity),
    seenLine(latest),
  );
}
