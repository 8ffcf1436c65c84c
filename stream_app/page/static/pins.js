// Names on the map that stay in view and do not cover each other.
import { labelRoom } from "chart";
import { element } from "dom";

const HEIGHT = 26; // pixels

// Returns a function that puts a label above `top`, or else below `bottom`, or leaves it out if both places are taken.
// So call it for the most important label first. A click on a label goes to its `href`, not to what lies under it.
export function pinner(map, layer) {
  const taken = [];
  return (text, tone, top, bottom, gap, href) => {
    const [half, width] = [labelRoom(text) * 0.6, map.getSize().x];
    for (const [point, direction, sign] of [[top, "top", -1], [bottom, "bottom", 1]]) {
      const at = map.latLngToContainerPoint(point);
      const x = at.x < 0 || at.x > width ? at.x : Math.max(half, Math.min(at.x, width - half));
      const y = at.y + sign * (gap + HEIGHT / 2);
      if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < HEIGHT)) continue;
      const label = L.tooltip(point, { direction, permanent: true, offset: [x - at.x, sign * gap], className: `named ${tone}` });
      layer.addLayer(label.setContent(element(href ? "a" : "b", href ? { href } : {}, text)));
      L.DomEvent.disableClickPropagation(label.getElement());
      L.DomEvent.on(label.getElement(), "mousemove", L.DomEvent.stopPropagation);
      taken.push({ x, y, half });
      return;
    }
  };
}
