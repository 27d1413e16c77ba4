// Painting what stands out from the pipes: suspects, the selection, sensors and labels.

import { isPipe, overlap } from "./geometry.js";
import { FONT, INK, paintSymbol, symbolOfHealth, symbolSize, trace } from "./symbols.js";

const ALARM = "#c8321e";
const LEAK = "#0b63ce";
const LONGEST_LABEL = 44;

/**
 * `marks` has `health` by sensor; `selected` and `hovered` elements; and lists of `alarms`
 * {element, label}, `suspects` {element, weight} and true `leaks` {element, label}. The `outlined`
 * links are those of a district.
 */
export function paintMarks(context, view, geometry, marks) {
  const { health = [], alarms = [], suspects = [], leaks = [], selected, hovered } = marks;
  const placeOf = (element) => view.toScreen(geometry.centreOf(element));
  const outline = (element, colour, width) =>
    stroke(context, view, [geometry.pointsOf(element)], colour, width);

  const district = (marks.outlined ?? []).map(geometry.pointsOf);
  if (district.length) stroke(context, view, district, "rgb(11 99 206 / 0.25)", 12);
  for (const { element, weight } of suspects)
    outline(element, `rgb(232 80 31 / ${0.22 + 0.5 * weight})`, 15);
  if (hovered) outline(hovered, "rgb(22 34 47 / 0.18)", 14);
  if (selected?.type === "link") {
    outline(selected, INK, 8);
    outline(selected, "#fff", 3.5);
  }
  paintSensors(context, view, geometry, health);
  if (selected?.type === "node") ring(context, placeOf(selected), 10, INK);
  for (const { element } of alarms) ring(context, placeOf(element), 24, ALARM);
  for (const { element } of leaks) paintSymbol(context, "leak", placeOf(element));

  const taken = [];
  for (const { element, label } of alarms)
    tag(context, view, label, placeOf(element), 40, ALARM, taken);
  for (const { element, label } of leaks)
    tag(context, view, label, placeOf(element), -40, LEAK, taken);
  if (hovered) tag(context, view, marks.describe(hovered), placeOf(hovered), -24, INK, []);
}

/** One on a tank, pump or valve stands beside that symbol. */
function paintSensors(context, view, geometry, health) {
  const size = symbolSize(geometry, view);
  geometry.sensors.forEach((element, sensor) => {
    const [name, kind] = [symbolOfHealth(health[sensor]), geometry.kindOf(element)];
    const [x, y] = view.toScreen(geometry.centreOf(element));
    const aside = kind === "junction" || isPipe(kind) ? 0 : 10 * size;
    paintSymbol(context, name, [x + aside, y - aside], name === "sensor" ? Math.max(size, 0.8) : 1);
  });
}

function stroke(context, view, lines, colour, width) {
  Object.assign(context, {
    strokeStyle: colour,
    lineWidth: width,
    lineCap: "round",
    lineJoin: "round",
  });
  context.beginPath();
  for (const line of lines) {
    trace(context, view, line);
    if (line.length === 1) context.lineTo(view.x(line[0]) + 0.01, view.y(line[0]));
  }
  context.stroke();
}

function ring(context, [x, y], radius, colour) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [
    ["#fff", 5],
    [colour, 2.5],
  ]) {
    Object.assign(context, { strokeStyle, lineWidth }).stroke();
  }
}

/** A label `drop` pixels below a place, unless it would cover one already `taken`. */
function tag(context, view, label, [x, y], drop, colour, taken) {
  if (!label || x < 0 || x > view.width) return;
  const text = label.length > LONGEST_LABEL ? `${label.slice(0, LONGEST_LABEL)}…` : label;
  Object.assign(context, { font: `600 12px ${FONT}`, textAlign: "left", textBaseline: "middle" });
  const width = context.measureText(text).width + 16;
  const left = Math.min(Math.max(x - width / 2, 4), view.width - width - 4);
  const box = [left, y + drop - 11, left + width, y + drop + 11];
  if (taken.some((other) => overlap(box, other))) return;
  taken.push(box);
  context.fillStyle = colour;
  context.beginPath();
  context.roundRect(left, box[1], width, 22, 5);
  context.fill();
  context.fillStyle = "#fff";
  context.fillText(text, left + 8, y + drop + 0.5);
}
