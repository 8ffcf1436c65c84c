// Alarms' regions on the map. In the overview, a region too small to see gets a ring, unless the alarm is old.
import { element } from "dom";
import { corners, edges, extent, near } from "geometry";
import { pinner } from "pins";

const RING = 10; // pixels

function shapes(map, { alert, tone, href, old }) {
  const box = extent(corners(alert.polygons));
  const middle = near(box.x, map.getCenter().lng);
  const place = (line) => line.map(([x, y]) => [y, near(x, middle)]);
  const style = (part) => ({ className: `region ${tone} ${part}` });
  const pixels = ({ west, south, east, north }) =>
    map.project([south, west]).distanceTo(map.project([north, east]));
  const made = [
    L.polygon(
      alert.polygons.map((rings) => rings.map(place)),
      { ...style("area"), stroke: false },
    ),
    // The casing keeps an open alarm's outline apart from the events under it.
    ...(alert.state === "open" && tone !== "final" ? ["casing", "edge"] : ["edge"]).map((part) =>
      L.polyline(alert.polygons.flat().flatMap(edges).map(place), style(part)),
    ),
  ];
  const small = alert.polygons.every((part) => pixels(extent(corners([part]))) < 2.5 * RING);
  const radius = Math.max(RING, pixels(box) / 2);
  return small && href && !old ? [L.circleMarker([box.y, middle], { ...style("ring"), radius }), ...made] : made;
}

// Regions are drawn in order, the first at the bottom. A region with an `href` is a link.
export function addOutlines(map) {
  const layer = L.layerGroup().addTo(map);
  const groups = new Map();
  let regions = [];
  let shocks = [];

  function redraw() {
    const named = [];
    layer.clearLayers();
    groups.clear();
    for (const region of regions) {
      const group = L.featureGroup(shapes(map, region));
      if (region.href) {
        group.bindTooltip(() => element("b", {}, region.alert.place), { direction: "top", sticky: true });
        group.on("click", () => location.assign(region.href));
      } else {
        group.eachLayer((shape) => L.setOptions(shape, { interactive: false }));
      }
      layer.addLayer(group);
      if (region.name) named.unshift([region.name, group.getBounds(), region.href]);
      groups.set(region.href, group);
    }
    const pin = pinner(map, layer);
    for (const [text, bounds, href] of named) {
      const { lng } = bounds.getCenter();
      pin(text, "new", L.latLng(bounds.getNorth(), lng), L.latLng(bounds.getSouth(), lng), RING / 2, href);
    }
    for (const { text, tone, x, y, radius } of shocks) {
      const point = L.latLng(y, near(x, map.getCenter().lng));
      layer.addLayer(L.circleMarker(point, { radius: radius + 2, className: `shock ${tone}`, interactive: false }));
      pin(text, tone, point, point, radius - 2);
    }
  }

  map.on("moveend", redraw);
  return {
    // `marked` are events to ring and name.
    showRegions(shown, marked = []) {
      [regions, shocks] = [shown, marked];
      redraw();
    },

    // Highlights the region that links to `href`.
    pointAt(href) {
      for (const [target, group] of groups) {
        group.eachLayer((shape) => shape.getElement().classList.toggle("pointed", target === href));
      }
    },
  };
}
