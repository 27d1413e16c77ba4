// The map: pipes on one canvas, marks on another, and a view that gestures move.

import { h } from "./dom.js";
import { boxOf, same } from "./geometry.js";
import { listenForGestures } from "./gestures.js";
import { paintMarks } from "./marks.js";
import { paintPipes, weightsOf } from "./pipes.js";
import { View } from "./view.js";

/** With more links than this on screen, a moving map slides its last picture and repaints at rest. */
const LINKS_A_FRAME = 2500;
const REST_MS = 120;
const HELP =
  "Map of the network. Arrows pan, plus and minus zoom, 0 fits, Enter picks at the centre.";

export class NetworkMap {
  #pipes = h("canvas", { class: "pipes" });
  #overlay = h("canvas", {});
  #view = new View(0, 0);
  #painted = null;
  #marks = {};
  #fitted = true;
  #moving = 0;
  #frame = 0;
  #look = null;
  #outdated = true;

  /** `onPick` is given the element that was clicked. */
  constructor(geometry, onPick) {
    this.geometry = geometry;
    this.onPick = onPick;
    this.weights = weightsOf(geometry.network.links.diameters);
    const attributes = { class: "surface", tabindex: 0, role: "application", "aria-label": HELP };
    this.element = h("div", attributes, this.#pipes, this.#overlay);
    listenForGestures(this.element, this);
    new ResizeObserver(() => this.#resize()).observe(this.element);
  }

  colour(look) {
    this.#look = look;
    this.#outdated = true;
    this.#request();
  }

  /** Change some of the marks that `paintMarks` takes. */
  mark(changes) {
    Object.assign(this.#marks, changes);
    this.#request();
  }

  pan(dx, dy) {
    this.#move(this.#view.panned(dx, dy));
  }

  zoom(factor, pivot) {
    const scale = Math.max(this.#view.scale * factor, this.#whole().scale / 2);
    this.#move(this.#view.zoomed(Math.min(scale, 20000 / this.geometry.grain), pivot));
  }

  fit() {
    this.#jump(this.#whole());
    this.#fitted = true;
  }

  /** Bring elements into view, with some of their surroundings. */
  show(elements) {
    const box = boxOf(elements.flatMap(this.geometry.pointsOf));
    const greatest = Math.max(105 / this.geometry.grain, this.#whole().scale);
    this.#jump(this.#view.fitted(box, 90, greatest));
  }

  hover(place) {
    const hovered = place && this.#at(place, 12);
    this.element.classList.toggle("pointing", Boolean(hovered));
    if (!same(hovered, this.#marks.hovered)) this.mark({ hovered });
  }

  pick(place, reach) {
    const element = this.#at(place, reach);
    if (element) this.onPick(element);
  }

  #at(place, reach) {
    const landmarks = this.#painted?.landmarks ?? [];
    return this.geometry.nearest(this.#view.toMap(place), reach / this.#view.scale, landmarks);
  }

  #whole() {
    return this.#view.fitted(this.geometry.box, 28, 400 / this.geometry.grain);
  }

  #resize() {
    const { clientWidth, clientHeight } = this.element;
    if (!clientWidth || !clientHeight) return;
    this.#view = this.#view.resized(clientWidth, clientHeight);
    if (this.#fitted) this.#view = this.#whole();
    this.#painted = null;
    this.#paint();
  }

  #jump(view) {
    [this.#view, this.#fitted] = [view, false];
    this.#request();
  }

  #move(view) {
    clearTimeout(this.#moving);
    this.#moving = setTimeout(() => {
      this.#moving = 0;
      this.#request();
    }, REST_MS);
    this.#jump(view);
  }

  #request() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#paint();
    });
  }

  #paint() {
    const [view, painted] = [this.#view, this.#painted];
    if (!view.width || !this.#look) return;
    if (this.#moving && painted?.links > LINKS_A_FRAME) {
      const [x, y] = view.toScreen(painted.view.toMap([0, 0]));
      this.#pipes.style.transform = `translate(${x}px, ${y}px) scale(${view.scale / painted.view.scale})`;
    } else if (this.#outdated || painted?.view !== view) {
      const shown = paintPipes(
        blank(this.#pipes, view),
        view,
        this.geometry,
        this.weights,
        this.#look,
      );
      [this.#painted, this.#outdated] = [{ view, ...shown }, false];
      this.#pipes.style.transform = "";
    }
    paintMarks(blank(this.#overlay, view), view, this.geometry, this.#marks);
  }
}

/** A canvas's context, cleared, in CSS pixels at the screen's own sharpness. */
function blank(canvas, view) {
  const [width, height] = [view.width, view.height].map((side) =>
    Math.round(side * devicePixelRatio),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, view.width, view.height);
  return context;
}
