// Painting the links, junctions and sources: the part of the map whose cost grows with the network.

import { inside, overlap } from "./geometry.js";
import { NO_VALUE, SHADES } from "./scales.js";
import { FONT, haloedText, paintSymbol, symbolOfKind, symbolSize, trace } from "./symbols.js";

const WEIGHTS = [1, 1.45, 2.1];
/** More symbols than this hide the map. Models made from GIS have thousands of valves. */
const MOST_LANDMARKS = 200;

// Pixels that a typical link must span before each detail is worth its clutter.
const JUNCTIONS_FROM = 16;
const ARROWS_FROM = 20;
const NAMES_FROM = 70;

/** Each link's class of line weight, by its diameter against the network's usual one. */
export function weightsOf(diameters) {
  const usual = Float64Array.from(diameters).sort()[diameters.length >> 1];
  return diameters.map((diameter) => (diameter > 1.2 * usual) + (diameter > 1.9 * usual));
}

/**
 * `look` has `colours`, the shades of `links` and perhaps `nodes`, and perhaps `directions`.
 * Returns the number of `links` on the screen, and the `landmarks` that were given a symbol.
 */
export function paintPipes(context, view, geometry, weights, look) {
  const window = view.box(10);
  const span = geometry.grain * view.scale;
  const width = Math.min(Math.max(0.55 * Math.sqrt(span), 1), 4);
  const visible = [...geometry.boxes.keys()].filter((link) =>
    overlap(geometry.boxes[link], window),
  );
  paintLinks(context, view, geometry, visible, weights, look, width);
  if (span > JUNCTIONS_FROM) paintJunctions(context, view, geometry, look, 0.95 * width);
  if (span > ARROWS_FROM && look.directions)
    paintArrows(context, view, geometry, visible, look, width);
  if (span > NAMES_FROM) paintNames(context, view, geometry, visible);
  return { links: visible.length, landmarks: paintLandmarks(context, view, geometry) };
}

const colourOf = (look, shade) => look.colours[shade] ?? NO_VALUE;

/** One stroke for each colour and weight, the darkest last. */
function paintLinks(context, view, geometry, links, weights, look, width) {
  const strokes = Array.from({ length: (SHADES + 1) * WEIGHTS.length }, () => []);
  for (const link of links)
    strokes[(look.links[link] + 1) * WEIGHTS.length + weights[link]].push(link);
  context.lineCap = context.lineJoin = "round";
  strokes.forEach((members, k) => {
    context.strokeStyle = colourOf(look, Math.floor(k / WEIGHTS.length) - 1);
    context.lineWidth = width * WEIGHTS[k % WEIGHTS.length];
    context.beginPath();
    for (const link of members) trace(context, view, geometry.lines[link]);
    context.stroke();
  });
}

function paintJunctions(context, view, geometry, look, radius) {
  const window = view.box(10);
  geometry.points.forEach((point, node) => {
    if (!inside(point, window)) return;
    context.fillStyle = look.nodes ? colourOf(look, look.nodes[node]) : "#8794a3";
    context.beginPath();
    context.arc(view.x(point), view.y(point), look.nodes ? radius : 0.6 * radius, 0, 2 * Math.PI);
    context.fill();
  });
}

function paintLandmarks(context, view, geometry) {
  const [window, size] = [view.box(20), symbolSize(geometry, view)];
  const symbolOf = (element) => symbolOfKind(geometry.kindOf(element));
  const inView = geometry.landmarks.filter((element) => inside(geometry.centreOf(element), window));
  const shown = inView.filter(
    (element) => inView.length <= MOST_LANDMARKS || symbolOf(element) !== "valve",
  );
  for (const element of shown) {
    paintSymbol(context, symbolOf(element), view.toScreen(geometry.centreOf(element)), size);
  }
  return shown;
}

function paintArrows(context, view, geometry, links, look, width) {
  const size = 2.5 + width;
  for (const link of links) {
    const { point, angle, length } = geometry.middles[link];
    const direction = Math.sign(look.directions[link]);
    if (!direction || length * view.scale < 5 * size) continue;
    context.save();
    context.translate(...view.toScreen(point));
    context.rotate(direction > 0 ? -angle : Math.PI - angle);
    context.fillStyle = colourOf(look, look.links[link]);
    context.beginPath();
    for (const [x, y] of [
      [1, 0],
      [-1, 0.9],
      [-1, -0.9],
    ])
      context.lineTo(x * size, y * size);
    context.fill();
    context.restore();
  }
}

/** Along each link that is long enough to carry its ID. */
function paintNames(context, view, geometry, links) {
  context.font = `11px ${FONT}`;
  context.textAlign = "center";
  for (const link of links) {
    const { point, angle, length } = geometry.middles[link];
    const name = geometry.network.links.ids[link];
    if (context.measureText(name).width + 20 > length * view.scale) continue;
    context.save();
    context.translate(...view.toScreen(point));
    context.rotate(Math.cos(angle) < 0 ? Math.PI - angle : -angle);
    haloedText(context, name, 0, -9, "#55616f");
    context.restore();
  }
}
