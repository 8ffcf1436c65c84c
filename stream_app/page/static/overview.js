// The overview of all alarms: the banner, the list, the map and the chart of notifications.
import { linkTo } from "address";
import { byId, element, fill } from "dom";
import { sizer } from "dots";
import { DAY, counted, day, whole } from "format";
import { corners } from "geometry";
import { labels, latestNews, newsPlace, newsText, seenLine, toneOf } from "labels";
import { showLevels } from "level_chart";
import { createPeriod } from "period";
import { showVerdict } from "verdict";

const PAGE = 200;
const RECENT_DAYS = 30; // the live page's default period for events and levels
const NAMED_ON_MAP = 3;

const isRegional = ({ kind }) => kind === "regional";

function card(alarm, now) {
  const news = alarm.unseen && latestNews(alarm.notification, alarm.place);
  const correction = alarm.correction && element("span", { class: "correction" }, newsText(alarm.correction, alarm.place));
  return element(
    "a",
    { href: linkTo(alarm.alarm_id), "data-tone": toneOf(alarm) },
    labels(alarm, now),
    element("h2", {}, alarm.place),
    news && element("p", { class: "news" }, news, correction),
    element("p", { class: alarm.unseen && !news ? "sentence news" : "sentence" }, news && "In all, ", alarm.sentence, !news && correction),
    alarm.waiting > 1 && element("div", { class: "entry waits" }, `${whole(alarm.waiting)} notifications wait`),
    seenLine(alarm.last_entry, alarm.unseen),
  );
}

function showList(alarms, matched, status) {
  fill(byId("list"), ...alarms.map((alarm) => element("li", {}, card(alarm, status.now))));
  const more = alarms.length < matched;
  const none = status.alarms ? "No alarm matches these filters." : "No alarm has been raised.";
  byId("list-count").textContent = matched
    ? `${more ? `${whole(alarms.length)} of ` : ""}${counted(matched, "alarm")}`
    : none;
  byId("more").hidden = !more;
}

function showMap(map, alarms, { events, total, start, end, pruned_before }, live) {
  // Fade alarms that closed more than RECENT_DAYS before the end, unless all of them did.
  const isPast = ({ state, time }) => state === "closed" && time < end - RECENT_DAYS * DAY;
  const lively = !alarms.every(isPast);
  const isOld = (alarm) => lively && isPast(alarm);
  const regions = alarms
    .map((alert, place) => ({
      alert,
      tone: `${alert.state}${alert.unseen ? " new" : isOld(alert) ? " old" : ""}${isRegional(alert) ? " regional" : ""}`,
      href: linkTo(alert.alarm_id),
      old: isOld(alert),
      name: alert.unseen && place < NAMED_ON_MAP && newsPlace(alert).split(", ")[0],
    }))
    .reverse()
    .sort((a, b) => isRegional(b.alert) - isRegional(a.alert)); // the local ones lie on top
  map.frame([...events, ...alarms.flatMap(({ polygons }) => corners(polygons))], 0.02);
  map.showEvents([{ events, tone: "event", alpha: 0.25 }], sizer(events));
  map.showRegions(regions);
  map.showTowns([]);
  const part = events.length < total ? `${live ? "latest " : ""}${whole(events.length)} of ` : "";
  const any = (state) => alarms.some((alarm) => toneOf(alarm) === state) && state;
  const period = total ? `, ${day(start)} to ${day(end - 1)}` : "";
  const pruned = pruned_before !== null && pruned_before > start ? `; pruned outside alarms before ${day(pruned_before)}` : "";
  map.showKey({
    new: any("new"),
    open: any("open"),
    closed: any("closed"),
    event: `${part}${counted(total, "event")}${period}${pruned}`,
  });
}

export function createOverview(source, map, refresh) {
  const filters = byId("filters");
  const readPeriod = createPeriod(filters, filters.elements.days);
  let limit = PAGE;
  byId("more").addEventListener("click", () => {
    limit += PAGE;
    refresh();
  });
  byId("list").addEventListener("mouseover", ({ target }) =>
    map.pointAt(target.closest("a")?.getAttribute("href")),
  );
  byId("list").addEventListener("mouseleave", () => map.pointAt(null));

  return {
    // Loads the data, and returns a function that draws the view.
    async load(status) {
      const wanted = { ...readPeriod(status.clock), status: filters.elements.status.value };
      const unbounded = wanted.start === null && wanted.end === null;
      const recent = source.live && unbounded && status.clock !== null;
      const period = recent ? { start: status.clock - RECENT_DAYS * DAY, end: null } : wanted;
      const [{ alarms, matched }, activity] = await Promise.all([
        source.alarms(wanted, limit),
        source.activity(period),
      ]);
      return () => {
        showVerdict(status, source.live, alarms);
        showList(alarms, matched, status);
        showLevels(activity);
        // By default, leave out merged alarms, which lie inside another, and retracted ones.
        const mapped = alarms.filter(({ state }) => wanted.status || state === "open" || state === "closed");
        showMap(map, mapped, activity, source.live);
      };
    },
  };
}
