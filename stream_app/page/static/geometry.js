// Regions and points, on a globe that has a seam at 180° or on a plane that has none.
import { plane } from "setup";

// The longitude x, give or take whole turns, that is nearest to `centre`.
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

// A test of whether a point is in the region.
export function inside(polygons) {
  const rings = polygons.flat();
  const rows = new Map();
  const { south, north } = extent(corners(polygons));
  const row = (y) => Math.floor((64 * (y - south)) / (north - south));
  for (const ring of rings) {
    for (let at = 1; at < ring.length; at++) {
      const [low, high] = ring[at - 1][1] < ring[at][1] ? [ring[at - 1], ring[at]] : [ring[at], ring[at - 1]];
      for (let number = row(low[1]); number <= row(high[1]); number++) {
        if (!rows.has(number)) rows.set(number, []);
        rows.get(number).push([...low, ...high]);
      }
    }
  }
  return ({ x, y }) => {
    let within = false;
    for (const [x0, y0, x1, y1] of rows.get(row(y)) ?? []) {
      if (y0 <= y && y < y1 && x < x0 + ((x1 - x0) * (y - y0)) / (y1 - y0)) within = !within;
    }
    return within;
  };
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
