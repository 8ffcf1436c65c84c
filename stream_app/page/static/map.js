// The one map that both views draw on.
import { byId, element, fill } from "dom";
import { addDots } from "dots";
import { extent } from "geometry";
import { addGraticule } from "graticule";
import { addGround } from "ground";
import { addOutlines } from "outlines";
import { addRates } from "rates";
import { basemap, plane } from "setup";
import { addZones } from "zones";

function projection() {
  if (!plane) return { minZoom: 0, maxZoom: 18 };
  const distance = (a, b) => 1000 * plane.km_per_unit * L.CRS.Simple.distance(a, b);
  return { crs: L.extend({}, L.CRS.Simple, { distance }), minZoom: -30, maxZoom: 30 };
}

const CITY_ZOOM = 10.3; // from here on the built-in map has little to show

function adviseBasemap(map) {
  const advice = L.control({ position: "bottomleft" });
  advice.onAdd = () => element("p", { id: "basemap-advice" }, "For streets, give stscore ", element("code", {}, "--basemap URL"));
  map.on("zoomend", () => (map.getZoom() >= CITY_ZOOM ? advice.addTo(map) : advice.remove()));
}

function addBackdrop(map, dropTowns) {
  const credits = L.control.attribution({ prefix: false, position: "topright" }).addTo(map);
  credits.addAttribution("GSHHG, GeoNames");
  if (!basemap) return adviseBasemap(map);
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
    fadeAnimation: false, // or a redrawn label would linger under the new one
    zoomSnap: 0.1,
    trackResize: false,
  }).setView([0, 0], 1);
  container.classList.toggle("plane", Boolean(plane));
  const ground = plane ? null : addGround(map, source);
  if (ground) addBackdrop(map, ground.dropTowns);
  addGraticule(map);
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);

  // The map keeps to its frame as the page is laid out, until the reader moves it.
  let frame = null;
  function settle() {
    map.invalidateSize({ animate: false });
    if (frame) map.fitBounds(frame, { animate: false, paddingTopLeft: [16, 44], paddingBottomRight: [16, 24], maxZoom: plane ? 30 : 14 });
  }
  new ResizeObserver(settle).observe(container);
  let moved = false;
  for (const name of ["pointerdown", "wheel", "keydown"]) {
    container.addEventListener(name, () => ([frame, moved] = [null, true]), { passive: true });
  }

  const drawZones = addZones(map);
  let zoneKey = {};

  return {
    showZones(zones) {
      zoneKey = drawZones(zones);
    },

    showTowns: (towns) => ground?.showTowns(towns),
    showEvents: addDots(map),
    showRates: addRates(map),
    ...addOutlines(map),

    showKey(entries) {
      const shown = Object.entries({ ...entries, ...zoneKey }).filter(([, text]) => text);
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
