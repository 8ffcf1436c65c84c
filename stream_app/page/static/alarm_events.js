// The events of one revision of an alarm. Its words, map, charts and list all take them from here.
import { HOUR } from "format";
import { largest, total } from "records";
import { timeColours } from "time_colours";
import { display } from "zone";

const LEAD_IN = 0.25;
const LEAD_IN_INTERVALS = 14;

// A membership lists the revision indices at which an event enters and leaves the region, alternately.
const isInRegion = ({ membership }, place) => membership.findLastIndex((change) => change <= place) % 2 === 0;

// Whether pruning explains the missing events. It spares those of local alarms, so a small loss there is from
// revisions.
function isPruned(alert, count, prunedBefore) {
  if (prunedBefore === null || prunedBefore <= alert.change_time || alert.state === "retracted") return false;
  return count < alert.observed / (alert.kind === "regional" ? 1 : 2);
}

// `own` are the alarm's events: those in its region from the change up to the alert. `before` and `later` are
// the region's earlier ones and those since an open alarm's latest alert. The view runs from `start` to `until`.
export function eventsOf(story, alert) {
  const place = story.revisions.indexOf(alert);
  const until = alert.at_clock?.time ?? alert.time;
  const leadIn = Math.max(LEAD_IN * (until - alert.change_time || HOUR), LEAD_IN_INTERVALS * display.interval);
  const start = Math.max(story.start, alert.change_time - leadIn);
  const isShown = ({ time }) => start <= time && time <= until;
  const [before, own, later, others] = [[], [], [], story.nearby.filter(isShown)];
  for (const event of story.events.filter(isShown)) {
    if (!isInRegion(event, place)) others.push(event);
    else (event.time < alert.change_time ? before : event.time <= alert.time ? own : later).push(event);
  }
  const [count, top] = [total(own), largest(own)];
  return {
    before,
    own,
    later,
    others,
    start,
    until,
    colours: timeColours(own),
    differs: count !== alert.observed || (top?.mag ?? null) !== alert.max_mag,
    pruned: isPruned(alert, count, story.pruned_before),
  };
}
