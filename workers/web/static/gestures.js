// Mouse, touch and keyboard on the map, as calls of pan, zoom, fit, hover and pick.

const CLICK_SLACK = 5;
const KEY_STEP = 60;

export function listenForGestures(surface, map) {
  const pointers = new Map();
  let travelled = 0;

  const placeOf = (event) => {
    const { left, top } = surface.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, placeOf(event));
  });

  surface.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), placeOf(event)];
    if (!from) return map.hover(to);
    travelled += Math.hypot(to[0] - from[0], to[1] - from[1]);
    const other = [...pointers.values()].find((place) => place !== from);
    const gap = (place) => Math.hypot(place[0] - other[0], place[1] - other[1]) || 1;
    pointers.set(event.pointerId, to);
    map.pan((to[0] - from[0]) / pointers.size, (to[1] - from[1]) / pointers.size);
    if (other) map.zoom(gap(to) / gap(from), [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2]);
  });

  surface.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled < CLICK_SLACK) {
      map.pick(placeOf(event), event.pointerType === "touch" ? 20 : 12);
    }
  });

  surface.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  surface.addEventListener("pointerleave", () => map.hover(null));

  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      map.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), placeOf(event));
    },
    { passive: false },
  );

  const keys = {
    ArrowLeft: () => map.pan(KEY_STEP, 0),
    ArrowRight: () => map.pan(-KEY_STEP, 0),
    ArrowUp: () => map.pan(0, KEY_STEP),
    ArrowDown: () => map.pan(0, -KEY_STEP),
    "+": () => map.zoom(1.5),
    "=": () => map.zoom(1.5),
    "-": () => map.zoom(1 / 1.5),
    0: () => map.fit(),
    Enter: () => map.pick([surface.clientWidth / 2, surface.clientHeight / 2], KEY_STEP),
  };
  surface.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
}
