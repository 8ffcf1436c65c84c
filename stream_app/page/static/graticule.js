// Meridians and parallels, or the x and y of a plane, labelled along the edges.
import { colour, font } from "dom";
import { degrees, rounded } from "format";
import { near } from "geometry";
import { plane } from "setup";
import { addSheet } from "sheet";
import { multiples, roundStep } from "ticks";

const SPACING = 130; // pixels, at least

function step(span, pixels) {
  const least = (span * SPACING) / pixels;
  return plane || least <= 10 ? roundStep(least) : ([20, 30, 60].find((size) => size >= least) ?? 90);
}

export function addGraticule(map) {
  addSheet(map, "graticule", (context, size) => {
    const view = map.getBounds();
    const [west, south, east, north] = [view.getWest(), view.getSouth(), view.getEast(), view.getNorth()];
    Object.assign(context, { font: font(11), fillStyle: colour("grid"), textBaseline: "bottom" });
    const labels = [];
    for (const value of multiples(step(east - west, size.x), west, east)) {
      const { x } = map.latLngToContainerPoint([south, value]);
      context.fillRect(x, 0, 1, size.y);
      labels.push([plane ? rounded(value, 10) : degrees(near(value, 0), "EW"), x + 4, size.y - 3]);
    }
    for (const value of multiples(step(north - south, size.y), south, north)) {
      const { y } = map.latLngToContainerPoint([value, west]);
      context.fillRect(0, y, size.x, 1);
      if (y > 95 && y < size.y - 20)
        labels.push([plane ? rounded(value, 10) : degrees(value, "NS"), 4, y - 2]);
    }
    context.fillStyle = colour("faint");
    for (const label of labels) context.fillText(...label);
  });
}
