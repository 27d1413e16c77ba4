// The shapes on the map. Each differs in form as well as in colour.

export const FONT = 'Inter, system-ui, "Segoe UI", sans-serif';
export const INK = "#16222f";
const PAPER = "#f7f8fa";
const WARNING = "#f0a202";

const CIRCLE = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`;

/** By name, the parts of each as [SVG path, fill, stroke], so that the legend can draw them too. */
export const SYMBOLS = {
  reservoir: [
    ["M-9 -6H9L6 6H-6z", INK, "#fff"],
    ["M-5 -1q1.7 -2 3.3 0t3.3 0t3.3 0", "none", "#fff"],
  ],
  tank: [
    ["M-7 -7H7V7H-7z", INK, "#fff"],
    ["M-4 -1q1.3 -2 2.7 0t2.7 0t2.7 0", "none", "#fff"],
  ],
  pump: [
    [CIRCLE(7.5), INK, "#fff"],
    ["M-2.5 -4L4.5 0L-2.5 4z", "#fff", "none"],
  ],
  valve: [["M-8 -6L8 6V-6L-8 6z", INK, "#fff"]],
  sensor: [
    [CIRCLE(5.5), "#fff", INK],
    [CIRCLE(2), INK, "none"],
  ],
  silent: [
    [CIRCLE(7), "#fff", "#667382"],
    ["M-3 -3L3 3M3 -3L-3 3", "none", "#667382"],
  ],
  faulty: [
    ["M0 -10L10 7H-10z", WARNING, INK],
    ["M0 -4V1.5M0 3.2V5", "none", INK],
  ],
  leak: [
    ["M0 0C-12 -14 -8 -24 0 -24S12 -14 0 0z", "#0b63ce", "#fff"],
    ["M-3 -15a3 3 0 1 0 6 0a3 3 0 1 0 -6 0z", "#fff", "none"],
  ],
};

export const symbolOfHealth = (health = "good") =>
  ({ good: "sensor", silent: "silent" })[health] ?? "faulty";

export const symbolOfKind = (kind) => (kind in SYMBOLS ? kind : "valve");

export const symbolSize = (geometry, view) =>
  Math.min(Math.max(Math.sqrt((geometry.grain * view.scale) / 14), 0.6), 1);

const paths = new Map(
  Object.values(SYMBOLS)
    .flat()
    .map(([path]) => [path, new Path2D(path)]),
);

export function paintSymbol(context, name, [x, y], size = 1) {
  context.save();
  context.translate(x, y);
  context.scale(size, size);
  context.lineWidth = 1.5;
  for (const [path, fill, stroke] of SYMBOLS[name]) {
    Object.assign(context, { fillStyle: fill, strokeStyle: stroke });
    if (fill !== "none") context.fill(paths.get(path));
    if (stroke !== "none") context.stroke(paths.get(path));
  }
  context.restore();
}

export function trace(context, view, line) {
  context.moveTo(view.x(line[0]), view.y(line[0]));
  for (let k = 1; k < line.length; k++) context.lineTo(view.x(line[k]), view.y(line[k]));
}

export function haloedText(context, text, x, y, colour) {
  Object.assign(context, {
    strokeStyle: PAPER,
    fillStyle: colour,
    lineWidth: 3,
    lineJoin: "round",
  });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}
