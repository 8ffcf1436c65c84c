// Land, borders and towns, from the squares of atlas.py.
import { colour, font } from "dom";
import { near } from "geometry";
import { addSheet } from "sheet";

const SIDE = 8192;
const ZOOMS = [6, 3, 0];
const PIXELS_PER_TOWN = 36_000;

function toPath(lines) {
  const path = new Path2D();
  for (const steps of lines) {
    let [x, y] = steps;
    path.moveTo(x, y);
    for (let at = 2; at < steps.length; at += 2) path.lineTo((x += steps[at]), (y += steps[at + 1]));
  }
  return path;
}

function paintSquare(context, { square, frame, origin, scale }) {
  context.save();
  context.beginPath();
  context.rect(...frame);
  context.clip();
  context.translate(...origin);
  context.scale(scale, scale);
  Object.assign(context, { lineWidth: 1 / scale, lineJoin: "round", fillStyle: colour("land") });
  context.fill(square.land, "evenodd");
  context.strokeStyle = colour("border");
  context.stroke(square.borders);
  context.strokeStyle = colour("coast");
  context.stroke(square.land);
  context.restore();
}

function paintTowns(context, size, map, towns) {
  const centre = map.getCenter().lng;
  const taken = [];
  Object.assign(context, { font: font(12), lineWidth: 3, lineJoin: "round", textBaseline: "middle" });
  Object.assign(context, { strokeStyle: colour("land"), fillStyle: colour("ink"), globalAlpha: 0.85 });
  for (const [name, longitude, latitude] of towns) {
    const { x, y } = map.latLngToContainerPoint([latitude, near(longitude, centre)]);
    if (x < 50 || y < 50 || x > size.x || y > size.y - 40) continue;
    const right = x + 7 + context.measureText(name).width;
    const crowds = (other) => Math.abs(other.y - y) < 42 && x < other.right + 36 && other.x < right + 36;
    if (right > size.x - 40 || taken.some(crowds)) continue;
    context.strokeRect(x - 2, y - 2, 4, 4);
    context.fillRect(x - 2, y - 2, 4, 4);
    context.strokeText(name, x + 7, y);
    context.fillText(name, x + 7, y);
    if (taken.push({ x, y, right }) > (size.x * size.y) / PIXELS_PER_TOWN) break;
  }
}

// Returns `showTowns`, which labels the given towns first, and `dropTowns`, which hides all labels under a basemap.
export function addGround(map, source) {
  const squares = new Map();
  let named = true;
  let first = [];

  // A square of the atlas. Null while it loads, or if the source does not have it.
  function square(name) {
    if (!squares.has(name)) {
      squares.set(name, null);
      const keep = (found) => {
        squares.set(
          name,
          found && { land: toPath(found.land), borders: toPath(found.borders), towns: found.towns },
        );
        repaints.forEach((repaint) => repaint());
      };
      source.ground(name).then(keep, () => squares.delete(name));
    }
    return squares.get(name);
  }

  // For each square in view, the most detailed drawing at hand and where it goes.
  function* inView(size) {
    const zooms = ZOOMS.filter((zoom) => zoom === 0 || zoom + 0.5 <= map.getZoom());
    const count = 2 ** zooms[0];
    const width = (256 * 2 ** map.getZoom()) / count;
    const { x: left, y: top } = map.getPixelBounds().min;
    const snap = (pixels) => Math.round(pixels * devicePixelRatio) / devicePixelRatio;
    for (let column = Math.floor(left / width); column * width < left + size.x; column++) {
      for (let row = Math.max(0, Math.floor(top / width)); row < count && row * width < top + size.y; row++) {
        const [x0, x1] = [column, column + 1].map((edge) => snap(edge * width - left));
        const [y0, y1] = [row, row + 1].map((edge) => snap(edge * width - top));
        for (const zoom of zooms) {
          const group = count / 2 ** zoom;
          const [x, y] = [Math.floor(column / group), Math.floor(row / group)];
          const found = square(`${zoom}/${x & (2 ** zoom - 1)}/${y}`);
          if (!found) continue;
          const origin = [x * group * width - left, y * group * width - top];
          yield { square: found, frame: [x0, y0, x1 - x0, y1 - y0], origin, scale: (group * width) / SIDE };
          break;
        }
      }
    }
  }

  const repaints = [
    addSheet(map, "land", (context, size) =>
      [...inView(size)].forEach((piece) => paintSquare(context, piece)),
    ),
    addSheet(map, "towns", (context, size) => {
      const seen = new Set([...inView(size)].map((piece) => piece.square));
      const others = [...seen].flatMap((piece) => piece.towns).sort((a, b) => b[3] - a[3]);
      if (named) paintTowns(context, size, map, [...first, ...others]);
    }),
  ];
  return {
    showTowns(towns) {
      first = towns;
      repaints[1]();
    },
    dropTowns() {
      named = false;
      repaints[1]();
    },
  };
}
