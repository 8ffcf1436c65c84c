// The one map that both views draw on.
import { byId, element, fill } from "dom";
import { addDots } from "dots";
import { extent } from "geometry";
import { addGraticule } from "graticule";
import { addGround } from "ground";
import { addOutlines } from "outlines";
import { basemap, plane } from "setup";

function projection() {
  if (!plane) return { minZoom: 0, maxZoom: 16 };
  const distance = (a, b) => 1000 * plane.km_per_unit * L.CRS.Simple.distance(a, b);
  return { crs: L.extend({}, L.CRS.Simple, { distance }), minZoom: -30, maxZoom: 30 };
}

function addBackdrop(map, source) {
  const credits = L.control.attribution({ prefix: false, position: "topright" }).addTo(map);
  credits.addAttribution("GSHHG, GeoNames");
  const dropTowns = addGround(map, source);
  if (!basemap) return;
  // Leaflet takes a credit as HTML.
  const attribution = element("span", {}, basemap.credit).innerHTML;
  L.tileLayer(basemap.url, { attribution }).once("tileload", dropTowns).addTo(map);
}

export function createMap(source) {
  const container = byId("map");
  const map = L.map(container, {
    ...projection(),
    attributionControl: false,
    zoomAnimation: false,
    zoomSnap: 0.1,
    trackResize: false,
  }).setView([0, 0], 1);
  container.classList.toggle("plane", Boolean(plane));
  if (!plane) addBackdrop(map, source);
  addGraticule(map);
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);

  // The map keeps to its frame as the page is laid out, until the reader moves it.
  let frame = null;
  function settle() {
    map.invalidateSize({ animate: false });
    if (frame) map.fitBounds(frame, { animate: false, padding: [16, 30], maxZoom: plane ? 30 : 11.7 });
  }
  new ResizeObserver(settle).observe(container);
  let moved = false;
  for (const name of ["pointerdown", "wheel", "keydown"]) {
    container.addEventListener(name, () => ([frame, moved] = [null, true]), { passive: true });
  }

  return {
    showEvents: addDots(map),
    ...addOutlines(map),

    showKey(entries) {
      const shown = Object.entries(entries).filter(([, text]) => text);
      fill(byId("map-key"), ...shown.map(([tone, text]) => element("span", { class: tone }, text)));
    },

    release() {
      moved = false;
    },

    // Fits the points, unless the reader has moved the map since `release`.
    frame(points, margin) {
      if (moved || !points.length) return;
      const { west, south, east, north } = extent(points);
      frame = L.latLngBounds([south, west], [north, east]).pad(margin);
      settle();
    },
  };
}
