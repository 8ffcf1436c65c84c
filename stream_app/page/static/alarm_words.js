// The top of an alarm's view: its notification, its current activity, its summary, and any caveats.
import { current, link, linkTo } from "address";
import { mergedLabel } from "alarm_log";
import { byId, element, fill, terms } from "dom";
import { toldLine } from "entries";
import { amount, counted, day, magnitude, moment, whole } from "format";
import { ago, labels, latestNews, newsText, seenLine, toneOf, trendLabel } from "labels";
import { largest, total } from "records";
import { report, writable } from "setup";

const say = (...words) => element("p", { class: "notice" }, ...words);
const tally = (count, mag) => counted(count, "event") + (Number.isFinite(mag) ? `, up to ${magnitude(mag)}` : "");
const tallyOf = (events) => tally(total(events), largest(events)?.mag);

function navigation() {
  const back = element("a", { href: linkTo(null) }, current().handover ? "← Handover" : "← All alarms");
  return element("nav", {}, back, element("button", { id: "share", type: "button" }, "Copy link"));
}

byId("summary").addEventListener("click", async ({ target }) => {
  if (target.id !== "share") return;
  const { href } = new URL(link({}), location.href);
  try {
    await navigator.clipboard.writeText(href);
    target.textContent = "Copied";
  } catch {
    prompt("Link to this alarm", href); // the clipboard is unavailable over plain HTTP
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
  const ratio = alert.kind !== "rule" && alert.expected > 0 && alert.observed / alert.expected;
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

const gravestFirst = (a, b) => b.gravity - a.gravity;

// The notification to show first: the most severe one that waits, or else an open alarm's latest. If it was wholly
// taken back, its correction is shown instead.
function leading(alert, notifications, unacknowledged) {
  const waiting = unacknowledged.filter(({ waits }) => waits).sort(gravestFirst);
  // Among openings of equal severity, prefer the alarm's own, since its current summary includes the merged alarms.
  const isAsGrave = ({ reason, severity }) => reason === "new" && waiting[0].reason === "new" && severity === waiting[0].severity;
  const gravest = waiting.find((told) => told.alarm_id === alert.alarm_id && isAsGrave(told)) ?? waiting[0];
  if (!gravest) return alert.state === "open" && notifications.at(-1);
  const own = notifications.find(({ alarm_id, revision }) => alarm_id === gravest.alarm_id && revision === gravest.revision);
  const corrected = gravest.taken_back === "wholly" && { heading: "Correction", reason: "corrected", summary: gravest.correction, rules: [] };
  return { ...own, ...gravest, ...corrected };
}

// The other notifications that the button would acknowledge, most severe first, since a long list scrolls.
function alsoUnacknowledged(alert, lead, unacknowledged) {
  const others = unacknowledged.filter(({ alarm_id, revision }) => alarm_id !== lead?.alarm_id || revision !== lead.revision);
  const listed = others.filter(({ waits }) => waits || writable).sort(gravestFirst);
  const title = `${listed.length < unacknowledged.length ? "Also not" : "Not"} acknowledged: ${whole(listed.length)}`;
  const lines = listed.map((told) => toldLine(told, mergedLabel(told, alert)));
  return !report && lines.length && element("div", { id: "unacknowledged" }, element("small", {}, title), ...lines);
}

// The notification's text, which goes above the form, and the alarm's summary unless the two are the same.
function sentences(alert, notification, now) {
  const sentence = element("p", { class: "sentence" }, alert.sentence);
  if (!notification) return [sentence, null];
  const isMerged = notification.alarm_id !== alert.alarm_id;
  const text = isMerged ? newsText(notification, alert.place) : latestNews(notification, alert.place);
  const since = !text && notification.observed !== alert.observed && `, at ${counted(notification.observed, "event")}`;
  const heading = element("small", {}, `Notified ${ago(notification.time, now)}`, since, isMerged && ", by an alarm that has merged into this one");
  return [element("div", { class: "news" }, heading, text || sentence), text && sentence];
}

// Notices for when the stored events differ from those that the alert counted.
function caveats(alert, { own, start, differs, pruned }, prunedBefore) {
  if (pruned) return [say("Events of this alarm have been pruned or revised, so the count is that of its alerts.")];
  const revised =
    `This alert counted ${tally(alert.observed, alert.max_mag)}. For the same outline and time the catalog now has ` +
    `${tallyOf(own)}, as happens when events come late or are revised. The map, the charts and the list show these.`;
  const isCut = prunedBefore > start;
  return [differs && say(revised), isCut && say(`Other events before ${day(prunedBefore)} have been pruned.`)];
}

// Events outside alarms were deleted up to `prunedBefore`, if that is not null.
export function showWords({ alert, latest, notifications, newer, unacknowledged, lastEntry, events, now, prunedBefore }) {
  const notification = leading(alert, notifications, unacknowledged);
  const last = notifications.at(-1);
  const isCorrected = notification && notification.reason !== "corrected" && last?.reason === "corrected";
  const [news, sentence] = sentences(alert, notification, now);
  byId("summary").dataset.tone = toneOf(alert);
  fill(
    byId("lead"),
    navigation(),
    labels({ ...alert, notification }, now, { withTime: !notification, withTrend: false }),
    element("h1", {}, alert.place),
    standing(alert, latest, newer),
    news,
    isCorrected && say(newsText(last, alert.place)),
    alsoUnacknowledged(alert, notification, unacknowledged),
    seenLine(lastEntry, alert.unseen),
  );
  fill(
    byId("course"),
    happening(alert, events.later),
    sentence,
    alert.reason === "settled" && say(newsText(alert, alert.place)),
    ...caveats(alert, events, prunedBefore ?? -Infinity),
  );
  fill(byId("figures"), ...figures(alert));
}
