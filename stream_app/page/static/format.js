// Times and numbers as text. Times are in the display zone; on a plane they are the data's own numbers.
import { plane } from "setup";
import { display, toLocal, zoneName } from "zone";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const YEAR = 365.25 * DAY;
export const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const SPANS = [
  ["year", YEAR, 2],
  ["month", YEAR / 12, 3],
  ["day", DAY, 2],
  ["hour", HOUR, 2],
  ["minute", MINUTE, 2],
];
const GROUPED = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const whole = (number) => GROUPED.format(number);
export const rounded = (number, digits = 2) => String(Number(number.toPrecision(digits)));
export const amount = (number) => (number >= 10 ? whole(number) : rounded(number));
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
// An exact tie goes to the even digit, as in the alerts: 4.25 is M4.2.
export const magnitude = (mag) => `M${(Math.abs(mag % 1) === 0.25 ? Math.trunc(10 * mag) / 10 : mag).toFixed(1)}`;

export function day(time) {
  if (plane) return `t = ${rounded(time / plane.ms_per_unit, 6)}`;
  const date = new Date(toLocal(time));
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

// A time as text, no more precise than the observation interval, unless it is a wall-clock time.
export function moment(time, byWallClock = false) {
  const interval = byWallClock ? 0 : display.interval;
  if (plane) return day(time);
  if (interval >= DAY) return day(time).split(" ").slice((interval >= 28 * DAY) + (interval >= 365 * DAY)).join(" ");
  return `${day(time)}, ${new Date(toLocal(time)).toISOString().slice(11, 16)} ${zoneName(time)}`;
}

export function duration(span) {
  const [name, length] = SPANS.find(([, length, least]) => span >= least * length || span === length) ?? ["second", SECOND];
  return counted(Math.max(0, Math.round(span / length)), name);
}

export function degrees(value, [positive, negative], digits = 8) {
  const size = Number(Math.abs(value).toFixed(digits));
  return `${size}°${size === 0 || size === 180 ? "" : value > 0 ? positive : negative}`;
}
