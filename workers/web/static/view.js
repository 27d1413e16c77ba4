// Which part of the map is on the screen. A view never changes: moving gives a new one.

export class View {
  /** `centre` is in map units, `scale` in pixels to the map unit. */
  constructor(width, height, centre = [0, 0], scale = 1) {
    Object.assign(this, { width, height, centre, scale });
  }

  x = (point) => this.width / 2 + (point[0] - this.centre[0]) * this.scale;

  y = (point) => this.height / 2 - (point[1] - this.centre[1]) * this.scale;

  toScreen = (point) => [this.x(point), this.y(point)];

  toMap = ([x, y]) => [
    this.centre[0] + (x - this.width / 2) / this.scale,
    this.centre[1] - (y - this.height / 2) / this.scale,
  ];

  /** What is on the screen and within `margin` pixels of it, in map units. */
  box = (margin = 0) => [
    ...this.toMap([-margin, this.height + margin]),
    ...this.toMap([this.width + margin, -margin]),
  ];

  resized = (width, height) => new View(width, height, this.centre, this.scale);

  panned(dx, dy) {
    const centre = this.toMap([this.width / 2 - dx, this.height / 2 - dy]);
    return new View(this.width, this.height, centre, this.scale);
  }

  /** At another scale, with the map still at the pixel `pivot`. */
  zoomed(scale, pivot = [this.width / 2, this.height / 2]) {
    const centred = new View(this.width, this.height, this.toMap(pivot), scale);
    return centred.panned(pivot[0] - this.width / 2, pivot[1] - this.height / 2);
  }

  /** Showing a box of the map with `margin` pixels to spare, at a scale of `greatest` at most. */
  fitted([left, bottom, right, top], margin, greatest) {
    const room = (side) => Math.max(side - 2 * margin, side / 2, 1);
    const scale = Math.min(
      room(this.width) / (right - left),
      room(this.height) / (top - bottom),
      greatest,
    );
    return new View(this.width, this.height, [(left + right) / 2, (bottom + top) / 2], scale);
  }
}
