// The display time zone and the observation interval, which the model decides.
const DAY = 86_400_000;

export const display = { zone: "UTC", interval: 0 };

let formats = null;

// Dates that were read without a zone are stored as midnight UTC, so they are shown in UTC to keep the same date.
export function setDisplay({ timezone, interval_days, clock, start }) {
  display.interval = Math.round(interval_days * DAY);
  const zone = display.interval >= DAY && (start ?? clock) % DAY === 0 ? "UTC" : timezone;
  if (zone === display.zone) return;
  const naming = (locale, timeZoneName) => new Intl.DateTimeFormat(locale, { timeZone: zone, timeZoneName });
  try {
    formats = zone === "UTC" ? null : [naming("en", "longOffset"), naming("en-US", "short"), naming("en-GB", "short")];
    display.zone = zone;
  } catch {
    [formats, display.zone] = [null, "UTC"]; // a zone that this browser does not know
  }
}

const named = (format, time) => format.formatToParts(time).find(({ type }) => type === "timeZoneName").value;

function offset(time) {
  const found = formats && /([-+−])(\d+):(\d+)/.exec(named(formats[0], time));
  return found ? (found[1] === "+" ? 60_000 : -60_000) * (60 * found[2] + Number(found[3])) : 0;
}

// Convert between a time and the zone's wall-clock time, which is represented as if it were UTC.
export const toLocal = (time) => time + offset(time);
export const fromLocal = (local) => local - offset(local - offset(local));

// Try both en-US and en-GB, since each has abbreviations only for its own region, like PST or CEST.
export function zoneName(time) {
  const names = formats ? formats.slice(1).map((format) => named(format, time)) : ["UTC"];
  return names.find((name) => !/^GMT./.test(name)) ?? names[0];
}
