// Colours for events in their order of time, so that a day of aftershocks is as legible as a quiet year.
import { colour, element } from "dom";
import { moment } from "format";

const STOPS = 5;
const SHADES = 32;

const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

function ramp() {
  const stops = Array.from({ length: STOPS }, (_, at) => channels(colour(`time-${at + 1}`)));
  return Array.from({ length: SHADES }, (_, shade) => {
    const position = (shade * (STOPS - 1)) / (SHADES - 1);
    const [from, to] = [stops[Math.floor(position)], stops[Math.ceil(position)]];
    const mixed = from.map((value, at) => Math.round(value + (to[at] - value) * (position % 1)));
    return `#${mixed.map((value) => value.toString(16).padStart(2, "0")).join("")}`;
  });
}

// Events of one time have one colour. The `key` names the times of the colours at its ends and in its middle.
export function timeColours(events) {
  const times = [...new Set(events.map(({ time }) => time))];
  const shades = ramp();
  const shade = (at) => shades[Math.round((SHADES - 1) * (times.length > 1 ? at / (times.length - 1) : 1))];
  const byTime = new Map(times.map((time, at) => [time, shade(at)]));
  const named = times.length > 2 ? [times[0], times[(times.length - 1) >> 1], times.at(-1)] : times;
  return {
    of: ({ time }) => byTime.get(time),
    key: () => named.map((time) => element("span", {}, moment(time))),
  };
}
