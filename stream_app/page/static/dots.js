// Events on the map: larger with magnitude or with their number at one address, and named when pointed at.
import { colour, element } from "dom";
import { counted, magnitude, moment } from "format";
import { near } from "geometry";
import { addSheet } from "sheet";

// Returns a function that gives a dot's radius, relative to the median magnitude, so that it suits any catalog.
export function sizer(events) {
  const mags = Float64Array.from(
    events.filter(({ mag }) => mag !== null),
    ({ mag }) => mag,
  ).sort();
  const usual = mags[mags.length >> 1];
  const least = events.length > 15_000 ? 0.8 : events.length > 3000 ? 1.2 : events.length > 300 ? 1.9 : 2.8;
  return ({ mag, count = 1 }) =>
    mag === null
      ? Math.min(least + 7, (least + 0.4) * Math.sqrt(count))
      : least + Math.min(11, 0.9 * Math.max(0, mag - usual) ** 1.4);
}

// Cases at one address would hide each other, so they become one dot with a `count`.
function stacked(events) {
  const dots = new Map();
  for (const event of events) {
    const spot = event.mag === null ? `${event.x} ${event.y}` : event;
    const { count = 0, time = -Infinity } = dots.get(spot) ?? {};
    const { weight = 1 } = event;
    dots.set(spot, count ? { ...event, count: count + weight, time: Math.max(time, event.time) } : { ...event, count: weight });
  }
  return [...dots.values()];
}

// Returns a function that draws groups of events, the first at the bottom. A group has either one `tone`, or a function
// `colourOf` that colours each event.
export function addDots(map) {
  let groups = [];
  let radius;
  let painted = [];

  const repaint = addSheet(map, "events", (context, size) => {
    const centre = map.getCenter().lng;
    painted = [];
    for (const { events, tone, colourOf, alpha, hollow } of groups) {
      Object.assign(context, { fillStyle: colour(tone), strokeStyle: hollow ? colour(tone) : "#000", lineWidth: 0.8 });
      const visible = events
        .map((event) => ({
          event,
          r: radius(event),
          ...map.latLngToContainerPoint([event.y, near(event.x, centre)]),
        }))
        .filter(({ x, y }) => x > -15 && y > -15 && x < size.x + 15 && y < size.y + 15)
        .sort((a, b) => a.r - b.r);
      context.globalAlpha = alpha;
      for (const { event, x, y, r } of visible) {
        context.beginPath();
        context.arc(x, y, r, 0, 2 * Math.PI);
        if (colourOf) context.fillStyle = colourOf(event);
        if (!hollow) context.fill();
        if (hollow || r > 4.5) context.stroke();
      }
      painted = painted.concat(visible);
    }
  });

  const tooltip = L.tooltip({ direction: "bottom", offset: [0, 8] });
  map.on("mouseout movestart", () => tooltip.remove());
  map.on("mousemove click", ({ containerPoint: at }) => {
    const dot = painted.findLast(({ x, y, r }) => Math.hypot(x - at.x, y - at.y) <= r + 2);
    if (!dot) return tooltip.remove();
    const { mag, time, count, depth } = dot.event;
    const what = mag !== null ? `${magnitude(mag)}, ` : count > 1 && `${counted(count, "event")}, the latest `;
    tooltip.setContent(element("span", {}, what, moment(time), Number.isFinite(depth) && `, ${depth.toFixed(1)} km deep`));
    return tooltip.setLatLng(map.containerPointToLatLng([dot.x, dot.y])).addTo(map);
  });

  return (shown, sizes) => {
    [groups, radius] = [shown.map((group) => ({ ...group, events: stacked(group.events) })), sizes];
    repaint();
  };
}
