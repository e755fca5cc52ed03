// A drop from above, to scale, with each link as wide as the rate it carries.
//
//   const map = ccrnomaDropMap(element);
//   map.draw(scenario, layout, linkRates)
//   map.nodes         as drawn: {kind: "station" | "relay" | "pu" | "su", index, name, at_m, at_px}
//   map.metres(px)    the place under a point of the element, kept within the picture
//   map.isHeld        set it to keep the scale as it is, during a drag
globalThis.ccrnomaDropMap = function (element) {
  const MARGIN_PX = 16;
  const WIDEST_LINK_PX = 9;
  const HINT_PX = 30; // the first page writes along the top
  const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0]];
  const AROUND = Array.from({ length: 16 }, (_, i) => [Math.sin, Math.cos].map((f) => f((i * Math.PI) / 8)));
  const FURTHER_PX = [0, 6, 16, 28, 42, 58, 76];
  const SHAPES = {
    station: "M0-13 11 8H-11Z",
    relay: "M0-13 11 8H-11Z",
    pu: "M-7.5 0a7.5 7.5 0 1 0 15 0a7.5 7.5 0 1 0-15 0Z",
    su: "M-6.5-6.5h13v13h-13Z",
  };
  const svg = element.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  svg.setAttribute("role", "img");
  svg.setAttribute("aria-label", "A map of the base stations, their users and the links in use");
  let frame = null;

  // The frame holds the relay's cell wherever it stands, so it stays still while the relay moves.
  function fit({ primary_radius_m, secondary_radius_m }, { relay_m, pus_m, sus_m }) {
    const isFar = ([x, y]) => Math.hypot(x - relay_m[0], y) > secondary_radius_m + 1; // placed by hand
    const users_m = [...pus_m, ...sus_m.filter(isFar)];
    const { clientWidth: width, clientHeight: height } = element;
    const left_m = Math.min(-secondary_radius_m, ...users_m.map(([x]) => x));
    const right_m = Math.max(primary_radius_m + secondary_radius_m, ...users_m.map(([x]) => x));
    const top_m = Math.max(secondary_radius_m, ...users_m.map(([, y]) => Math.abs(y)));
    const pxPerM = Math.min(
      (width - 2 * MARGIN_PX) / (right_m - left_m),
      (height / 2 - 1.5 * MARGIN_PX) / top_m,
    );
    const origin = [width / 2 - (pxPerM * (left_m + right_m)) / 2, height / 2];
    return { width, height, pxPerM, origin };
  }

  function pixels([x, y]) {
    const { origin, pxPerM } = frame;
    return [origin[0] + x * pxPerM, origin[1] - y * pxPerM];
  }

  function metres([x, y]) {
    const within = (value, size) => Math.min(Math.max(value, MARGIN_PX), size - MARGIN_PX);
    const { origin, pxPerM, width, height } = frame;
    return [(within(x, width) - origin[0]) / pxPerM, (origin[1] - within(y, height)) / pxPerM];
  }

  function nodesOf(layout) {
    const node = (kind, name, at_m, index) => ({ kind, index, name, at_m, at_px: pixels(at_m) });
    return [
      node("station", "Primary BS", [0, 0]),
      node("relay", "Relay", layout.relay_m),
      ...layout.pus_m.map((at_m, k) => node("pu", `PU ${k}`, at_m, k)),
      ...layout.sus_m.map((at_m, j) => node("su", `SU ${j}`, at_m, j)),
    ];
  }

  function linksOf(layout, linkRates) {
    const ends = {
      direct: [[0, 0], layout.pus_m],
      feeder: [[0, 0], [layout.relay_m]],
      relay_pu: [layout.relay_m, layout.pus_m],
      relay_su: [layout.relay_m, layout.sus_m],
    };
    const links = Object.entries(ends).flatMap(([kind, [start, stops]]) =>
      stops.map((stop, i) => ({
        kind,
        from: pixels(start),
        to: pixels(stop),
        rate: linkRates[kind][i],
      })),
    );
    return links.filter((link) => link.rate > 0);
  }

  const line = (name, [x1, y1], [x2, y2], more = "") =>
    `<line class="${name}" x1="${x1}" y1="${y1}" x2="${x2}" y2="${y2}" ${more}/>`;
  const circle = (name, [x, y], radius_m) =>
    `<circle class="${name}" cx="${x}" cy="${y}" r="${radius_m * frame.pxPerM}"/>`;

  function ground(scenario, layout) {
    const { primary_radius_m, secondary_radius_m, reference_distance_m } = scenario;
    const rim = pixels([primary_radius_m, 0]);
    const ruler_m = 10 ** Math.floor(Math.log10(frame.width / 3 / frame.pxPerM));
    const [x, y] = [frame.width - 10, frame.height - 9];
    return (
      circle("primary-cell", frame.origin, primary_radius_m) +
      circle("secondary-cell", pixels(layout.relay_m), secondary_radius_m) +
      line("track", pixels([reference_distance_m, 0]), rim) +
      `<path class="ruler" d="M${x} ${y - 4}v4h${-ruler_m * frame.pxPerM}v-4"/>` +
      `<text class="aside" x="${x}" y="${y - 8}" text-anchor="end">${ruler_m} m</text>`
    );
  }

  // Each name in turn takes the side of its node on which it covers the least. In a crowd it takes
  // the nearest free place, with a line to its node. With none, only the pointer tells it.
  function names(nodes, links) {
    const along = ({ from, to }) =>
      [0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9].map((t) => from.map((v, i) => v + t * (to[i] - v)));
    const dotsOn = (lines) => lines.flatMap(along).map((at) => ({ at, half: [1, 1] }));
    const taken = nodes.map(({ at_px }) => ({ at: at_px, half: [10, 10] }));
    taken.push({ at: [frame.width - 30, frame.height - 17], half: [22, 11] }); // the ruler
    const crossed = dotsOn(links);
    const size = [frame.width, frame.height];
    return nodes.map(({ name, at_px: [x, y] }) => {
      const half = [3.7 * name.length + 1, 7.5];
      const overlap = (at, box, i) =>
        Math.max(half[i] + box.half[i] - Math.abs(at[i] - box.at[i]), 0);
      const covered = (at, boxes) =>
        boxes.reduce((sum, box) => sum + overlap(at, box, 0) * overlap(at, box, 1), 0);
      const isFree = (at) => at.every((v, i) => v >= half[i] && v <= size[i] - half[i]) && !covered(at, taken);
      const outward = y > frame.origin[1] + 1 ? 1 : -1;
      for (const further of FURTHER_PX) {
        const places = (further ? AROUND : SIDES)
          .map(([dx, dy]) => [x + dx * (half[0] + 15 + further), y + outward * dy * (23 + further)])
          .filter((at) => isFree(at) && (!further || at[1] > HINT_PX));
        if (!places.length) continue;
        const cost = (at) => covered(at, crossed);
        const at = places.reduce((best, place) => (cost(place) < cost(best) ? place : best));
        taken.push({ at, half });
        const text = `<text class="name" x="${at[0]}" y="${at[1] + 4}">${name}</text>`;
        if (!further) return { text };
        const edge = [x, y].map((v, i) => Math.min(Math.max(v, at[i] - half[i]), at[i] + half[i]));
        crossed.push(...dotsOn([{ from: [x, y], to: edge }]));
        return { text, leader: line("leader", [x, y], edge) };
      }
      return {};
    });
  }

  function draw(scenario, layout, linkRates) {
    if (!map.isHeld) frame = fit(scenario, layout);
    const nodes = (map.nodes = nodesOf(layout));
    const links = linksOf(layout, linkRates);
    const drawLink = ({ kind, from, to, rate }) => {
      const width = Math.min(1 + rate / scenario.n_subcarriers, WIDEST_LINK_PX);
      const dots = kind === "relay_pu" ? `stroke-dasharray="0.1 ${1.4 * width + 1.5}"` : "";
      return line(`link ${kind}`, from, to, `stroke-width="${width}" ${dots}`);
    };
    const drawNode = ({ kind, name, at_px }) =>
      `<path class="node ${kind}" transform="translate(${at_px})" d="${SHAPES[kind]}">` +
      `<title>${name}</title></path>`;
    const named = names(nodes, links);
    svg.setAttribute("viewBox", `0 0 ${frame.width} ${frame.height}`);
    svg.innerHTML = [
      ground(scenario, layout),
      ...links.map(drawLink),
      ...named.map(({ leader }) => leader),
      ...nodes.map(drawNode),
      ...named.map(({ text }) => text),
    ].join("");
  }

  const map = { element, draw, metres, nodes: [], isHeld: false };
  return map;
};
