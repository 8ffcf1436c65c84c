// Regions and points, on a globe that has a seam at 180° or on a plane that has none.
import { plane } from "setup";

const KM_PER_DEGREE = 111.195;
const RADIAN = 180 / Math.PI;

// The longitude x, plus or minus a multiple of 360°, that is nearest to `centre`.
export const near = (x, centre) => (plane ? x : x - 360 * Math.round((x - centre) / 360));

export const corners = (polygons) => polygons.flatMap((rings) => rings[0]).map(([x, y]) => ({ x, y }));

// The narrowest box around the points. Across 180°, its east is above 180.
export function extent(points) {
  const xs = Float64Array.from(points, (point) => point.x).sort();
  const ys = Float64Array.from(points, (point) => point.y).sort();
  let [west, east] = [xs[0], xs.at(-1)];
  for (let at = 1; at < xs.length && !plane; at++) {
    if (xs[at - 1] + 360 - xs[at] < east - west) [west, east] = [xs[at], xs[at - 1] + 360];
  }
  return { west, east, south: ys[0], north: ys.at(-1), x: (west + east) / 2, y: (ys[0] + ys.at(-1)) / 2 };
}

// The principal axis of the events, or null if they are all at one point. Its `azimuth` is from 0 to 180°, and
// `along` gives an event's distance from their middle in that direction: in kilometres, or in a plane's own unit.
export function longAxis(events) {
  const [{ x: x0, y: y0 }] = events;
  if (events.every(({ x, y }) => x === x0 && y === y0)) return null;
  const count = events.reduce((sum, { weight }) => sum + weight, 0);
  const mean = (valueOf) => events.reduce((sum, event) => sum + event.weight * valueOf(event), 0) / count;
  const [middleX, middleY] = [mean(({ x }) => near(x, x0)), mean(({ y }) => y)];
  const east = ({ x, y }) => (near(x, x0) - middleX) * (plane ? 1 : KM_PER_DEGREE * Math.cos(y / RADIAN));
  const north = ({ y }) => (y - middleY) * (plane ? 1 : KM_PER_DEGREE);
  const twice = Math.atan2(2 * mean((one) => east(one) * north(one)), mean((one) => north(one) ** 2 - east(one) ** 2));
  const angle = (twice / 2 + Math.PI) % Math.PI;
  return { azimuth: angle * RADIAN, along: (event) => east(event) * Math.sin(angle) + north(event) * Math.cos(angle) };
}

// A ring as lines, without the cut along 180°, which is no edge of the region.
export function edges(ring) {
  const onSeam = ([x]) => !plane && Math.abs(x) === 180;
  const lines = [[ring[0]]];
  for (let at = 1; at < ring.length; at++) {
    if (onSeam(ring[at - 1]) && onSeam(ring[at])) lines.push([]);
    lines.at(-1).push(ring[at]);
  }
  return lines.filter((line) => line.length > 1);
}
