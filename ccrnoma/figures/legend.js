// One legend for several plotly panels. As HTML it wraps on a phone and costs plotly no time.
globalThis.ccrnomaLegend = function (box, onToggle) {
  const DASHES = {
    dot: "2 3", dash: "7 4", longdash: "12 4", dashdot: "7 3 2 3", longdashdot: "12 3 2 3",
  };
  const polygon = (corners, turn = 0, notch = 1) =>
    Array.from({ length: corners }, (_, i) => {
      const angle = 2 * Math.PI * (i / corners + turn);
      const radius = i % 2 ? 5.5 * notch : 5.5;
      return `${18 + radius * Math.sin(angle)},${7 - radius * Math.cos(angle)}`;
    }).join(" ");
  const SYMBOLS = {
    circle: [16], square: [4, 1 / 8], diamond: [4], pentagon: [5], hexagon: [6],
    x: [8, 1 / 8, 0.4], cross: [8, 0, 0.4], star: [10, 0, 0.45],
    "triangle-up": [3], "triangle-right": [3, 1 / 4], "triangle-down": [3, 1 / 2],
    "triangle-left": [3, 3 / 4],
  };
  const shape = (parent, tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return parent.appendChild(element);
  };
  const hidden = new Set();

  function entry({ name, legendgroup, meta, mode, line = {}, marker = {} }) {
    const isSwitch = legendgroup && !meta; // marks on a curve are hidden with it
    const item = document.createElement(isSwitch ? "button" : "span");
    const swatch = shape(item, "svg", { width: 36, height: 14, "aria-hidden": true });
    const dash = { "stroke-dasharray": DASHES[line.dash] ?? "", "stroke-width": line.width ?? 2 };
    if (mode !== "markers") shape(swatch, "path", { d: "M0 7H36", stroke: line.color, ...dash });
    const [symbol, open] = (marker.symbol ?? "circle").split("-open");
    const colour = marker.color ?? line.color;
    const fill = open === undefined ? colour : "none";
    const points = polygon(...(SYMBOLS[symbol] ?? SYMBOLS.circle));
    if (mode !== "lines") shape(swatch, "polygon", { points, fill, stroke: colour });
    item.append(new DOMParser().parseFromString(name.replaceAll("<br>", "; "), "text/html").body.textContent);
    if (isSwitch) {
      item.ariaPressed = !hidden.has(legendgroup);
      item.onclick = () => {
        if (!hidden.delete(legendgroup)) hidden.add(legendgroup);
        item.ariaPressed = !hidden.has(legendgroup);
        onToggle();
      };
    }
    return item;
  }

  let drawn;
  return {
    hidden,
    show(traces) {
      const named = traces.filter((trace) => trace.name && trace.showlegend !== false);
      const entries = [...new Map(named.map((trace) => [trace.name, trace])).values()];
      const looks = JSON.stringify(entries.map(({ name, line, marker }) => [name, line, marker]));
      if (drawn !== (drawn = looks)) box.replaceChildren(...entries.map(entry));
    },
  };
};
