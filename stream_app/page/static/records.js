// Alerts and events as the views use them.
const TIMES = ["time", "detected_at", "change_time", "recent_since", "notified_at"];

// An alert's properties with times in milliseconds, its polygons, and `state`: opened and updated are open.
export function toAlert({ properties, geometry }) {
  const state = ["opened", "updated"].includes(properties.status) ? "open" : properties.status;
  const times = Object.fromEntries(TIMES.map((name) => [name, Date.parse(properties[name])]));
  return { ...properties, ...times, state, polygons: geometry.coordinates };
}

// A column is a list, or one value that all events share. If the events were thinned, `weight` is how many each one
// represents, and `moment` is their total seismic moment.
export function toEvents({ gap, longitude, latitude, mag, depth, id, type, weight, moment, membership, memberships }) {
  let time = 0;
  return gap.map((step, at) => {
    const cell = (column) => (Array.isArray(column) ? column[at] : column) ?? null;
    time += step;
    return {
      time,
      x: cell(longitude),
      y: cell(latitude),
      mag: cell(mag),
      depth: cell(depth),
      id: cell(id),
      type: cell(type),
      weight: cell(weight),
      moment: cell(moment),
      membership: memberships?.[cell(membership)],
    };
  });
}

export const toNotification = (record) => ({ ...record, time: Date.parse(record.time) });

// Each revision with whether it is a notification that `waits`.
export function toRevisions({ revisions, notifications }) {
  const waiting = new Set(notifications.filter(({ waits }) => waits).map(({ alarm_id, revision }) => `${alarm_id}:${revision}`));
  return revisions.map(toAlert).map((alert) => ({ ...alert, waits: waiting.has(`${alert.alarm_id}:${alert.revision}`) }));
}

export const toStory = (story) => ({
  ...story,
  revisions: toRevisions(story),
  notifications: story.notifications.map(toNotification),
  events: toEvents(story.events),
  nearby: toEvents(story.nearby),
});

export const largest = (events) =>
  events.reduce((top, event) => (event.mag !== null && event.mag > (top?.mag ?? -Infinity) ? event : top), null);

export const total = (events) => events.reduce((sum, event) => sum + event.weight, 0);
export const isThinned = (events) => events.some(({ weight }) => weight > 1);
