// Handles over a map's relay and users, for a mouse, a finger or the arrow keys.
//
//   const placeHandles = ccrnomaDropHandles(map, {moveTo(node, at_m), step(node, [right, up]),
//                                                 redraw()});
//
// Call `placeHandles` after each draw. They are HTML, since browsers let a finger on a part of an
// SVG scroll the page whatever its touch-action.
globalThis.ccrnomaDropHandles = function (map, { moveTo, step, redraw }) {
  const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  const STEPS_WITH_SHIFT = 5;
  const layer = map.element.appendChild(document.createElement("div"));
  const movable = () => map.nodes.filter((node) => node.kind !== "station");
  let drag = null;

  function pointOf(event) {
    const box = map.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  layer.onpointerdown = (event) => {
    if (drag || event.button !== 0) return;
    const [x, y] = pointOf(event);
    // Handles are a finger wide and may overlap, so the nearest node wins, not the topmost.
    const distances = movable().map(({ at_px }) => Math.hypot(at_px[0] - x, at_px[1] - y));
    const nearest = distances.indexOf(Math.min(...distances));
    const node = movable()[nearest];
    drag = { node, pointerId: event.pointerId, grip: [node.at_px[0] - x, node.at_px[1] - y] };
    map.isHeld = true;
    event.preventDefault();
    layer.children[nearest].setPointerCapture(event.pointerId);
    layer.children[nearest].focus({ preventScroll: true, focusVisible: false });
  };

  layer.onpointermove = (event) => {
    if (event.pointerId !== drag?.pointerId) return;
    moveTo(drag.node, map.metres(pointOf(event).map((value, i) => value + drag.grip[i])));
  };

  layer.onpointerup = layer.onpointercancel = (event) => {
    if (event.pointerId !== drag?.pointerId) return;
    drag = null;
    map.isHeld = false;
    redraw();
  };

  layer.onkeydown = (event) => {
    if (!Object.hasOwn(ARROWS, event.key) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    event.stopPropagation(); // the theme turns the page on the left and right arrows
    const node = movable()[[...layer.children].indexOf(event.target)];
    step(node, ARROWS[event.key].map((unit) => unit * (event.shiftKey ? STEPS_WITH_SHIFT : 1)));
  };

  return function placeHandles() {
    const nodes = movable();
    while (layer.children.length > nodes.length) layer.lastChild.remove();
    nodes.forEach(({ kind, name, at_m, at_px }, i) => {
      const handle = layer.children[i] ?? layer.appendChild(document.createElement("div"));
      const [x_m, y_m] = at_m.map(Math.round);
      Object.assign(handle, { className: `ccr-handle ${kind}`, tabIndex: 0 });
      handle.setAttribute("role", "application"); // so that a screen reader passes the arrows on
      handle.setAttribute("aria-label", `${name}, at ${x_m} m, ${y_m} m. Arrow keys move it.`);
      handle.style.translate = `${at_px[0]}px ${at_px[1]}px`;
    });
  };
};
