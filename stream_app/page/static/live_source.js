// The data of `stscore serve`. Addresses are relative, so the page works under any path of a proxy.
import { toAlert, toEvents, toNotification, toStory } from "records";

const PATIENCE = 20_000;

async function ask(address, options = {}) {
  const response = await fetch(address, { ...options, signal: AbortSignal.timeout(PATIENCE) }).catch(() => {
    throw new Error("the server does not answer");
  });
  if (response.status === 404 && !options.method) return null;
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw Object.assign(new Error(body.error ?? `the server answers ${response.status}`), { status: response.status });
}

const query = (parameters) => new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
const get = (path, parameters = {}) => ask(`${path}?${query(parameters)}`);
const ofAlarm = (id, rest) => `alarms/${encodeURIComponent(id)}/${rest}`;
const iso = (time) => (time === null ? null : new Date(time).toISOString());
const parsed = (text) => (text === null ? null : Date.parse(text));

export const liveSource = {
  live: true,

  async status() {
    const status = await get("status.json");
    const times = ["now", "clock", "last_arrival", "heartbeat"].map((name) => [name, parsed(status[name])]);
    return { ...status, ...Object.fromEntries(times) };
  },

  async alarms({ status, start, end }, limit) {
    const found = await get("page/alarms", { status, start: iso(start), end: iso(end), limit });
    return { alarms: found.features.map(toAlert), matched: found.numberMatched };
  },

  async activity({ start, end }) {
    const activity = await get("page/activity", { start: iso(start), end: iso(end) });
    return { ...activity, events: toEvents(activity.events) };
  },

  async story(id) {
    const story = await get(`page/alarms/${encodeURIComponent(id)}`);
    return story && toStory(story);
  },

  async handover({ start, end }, limit) {
    const found = await get("handover.json", { start: iso(start), end: iso(end), limit });
    return { ...found, notifications: found.notifications.map(toNotification) };
  },

  // `route` is "ack" or "notes".
  async write(alarm, route, body, token) {
    if (!/^[ -~]+$/.test(token)) throw Object.assign(new Error("the token is wrong"), { status: 403 });
    const headers = { "X-Stscore-Token": token, "Content-Type": "application/json" };
    await ask(ofAlarm(alarm, route), { method: "POST", headers, body: JSON.stringify(body) });
  },

  handoverLink: ({ start, end }) => `handover.csv?${query({ start: iso(start), end: iso(end) })}`,
  casesLink: ({ alarm_id, revision }, format) => ofAlarm(alarm_id, `events.${format}?revision=${revision}`),
  zones: () => get("page/zones"),
  ground: (square) => get(`page/ground/${square}`),
};
