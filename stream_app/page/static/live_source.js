// The data of `stscore serve`. Addresses are relative, so the page works under any path of a proxy.
import { toAlert, toEvents, toStory } from "records";

const PATIENCE = 20_000;

async function ask(address, options = {}) {
  const response = await fetch(address, { ...options, signal: AbortSignal.timeout(PATIENCE) }).catch(() => {
    throw new Error("the server does not answer");
  });
  if (response.status === 404) return null;
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Error(body.error ?? `the server answers ${response.status}`);
}

const get = (path, parameters = {}) =>
  ask(`${path}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value))}`);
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

  async acknowledge({ alarm_id, revision }, note, token) {
    if (!/^[ -~]+$/.test(token)) throw new Error("the token is wrong");
    const headers = { "X-Stscore-Token": token, "Content-Type": "application/json" };
    await ask(ofAlarm(alarm_id, "ack"), { method: "POST", headers, body: JSON.stringify({ note, revision }) });
  },

  casesLink: ({ alarm_id, revision }, format) => ofAlarm(alarm_id, `events.${format}?revision=${revision}`),
  zones: () => get("page/zones"),
  ground: (square) => get(`page/ground/${square}`),
};
