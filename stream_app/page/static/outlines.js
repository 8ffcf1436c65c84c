// Alarms' regions on the map. Among others, one whose parts are too small to see gets a ring.
import { element } from "dom";
import { corners, edges, extent, near } from "geometry";

const RING = 10; // pixels

function shapes(map, { alert, tone, href }) {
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
    L.polyline(alert.polygons.flat().flatMap(edges).map(place), style("edge")),
  ];
  const small = alert.polygons.every((part) => pixels(extent(corners([part]))) < 2.5 * RING);
  const radius = Math.max(RING, pixels(box) / 2);
  return small && href ? [L.circleMarker([box.y, middle], { ...style("ring"), radius }), ...made] : made;
}

// Regions are shown in order, the first lowest. One with an `href` leads there.
export function addOutlines(map) {
  const layer = L.layerGroup().addTo(map);
  const groups = new Map();
  let regions = [];

  function redraw() {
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
      groups.set(region.href, group);
    }
  }

  map.on("moveend", redraw);
  return {
    showRegions(shown) {
      regions = shown;
      redraw();
    },

    // Picks out the region that leads to `href`.
    pointAt(href) {
      for (const [target, group] of groups) {
        group.eachLayer((shape) => shape.getElement().classList.toggle("pointed", target === href));
      }
    },
  };
}
