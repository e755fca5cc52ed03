/* global ccrnomaDrop, ccrnomaDropHandles, ccrnomaDropPage */
// The first page: move the relay and the users, and read whether the deal pays.
(() => {
  const LEAST_RATE = 0.05; // below it a rate is written as 0.0
  const LEAST_SHARE = 0.005; // below it a change is written as 0%
  const KEY_STEP = 0.02; // of the primary cell's radius
  const SIDES = {
    pu: { name: "pu_positions_m", count: "n_pus", radius: "primary_radius_m", from: "primary BS" },
    su: { name: "su_positions_m", count: "n_sus", radius: "secondary_radius_m", from: "relay" },
  };

  const figure = document.querySelector(".ccr-playground");
  const built = JSON.parse(figure.querySelector("script").textContent);
  const add = (parent, tag, properties) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const pairs = (flat) => flat.flatMap((x, i) => (i % 2 ? [] : [[x, flat[i + 1]]]));

  // -> [tone, headline, reason]
  function verdictOf({ exact: best, "direct-only": alone }, { su_min_rate }) {
    const floors = [su_min_rate].flat().some(Boolean) ? "the floors" : "the PUs' floors";
    if (best.status === "infeasible") {
      return ["fails", "No deal can help.", `Even with the relay, ${floors} cannot be met.`];
    }
    if (!best.allocation) return ["even", "Undecided.", "The search ended with no allocation."];
    if (!best.allocation.relayed.some(Boolean)) {
      return ["even", "No deal.", "The best choice relays nothing, so the SUs get nothing."];
    }
    const [puRate, suRate] = [best.pu_rates, best.su_rates].map(sum);
    const susGain = suRate >= LEAST_RATE;
    const sus = `The SUs get ${susGain ? `${suRate.toFixed(1)} bit/s/Hz` : "nothing"}.`;
    const pays = susGain ? "The deal pays for both sides." : "The deal pays only for the PUs.";
    if (alone.status === "infeasible") {
      return ["pays", pays, `With no relay, ${floors} cannot be met. ${sus}`];
    }
    if (!alone.allocation) return ["even", "Undecided.", `No result without the relay. ${sus}`];
    const aloneRate = sum(alone.pu_rates);
    if (aloneRate < LEAST_RATE && puRate >= LEAST_RATE) {
      return ["pays", pays, `With no relay, the PUs get next to nothing. ${sus}`];
    }
    const change = (puRate - aloneRate) / Math.max(aloneRate, LEAST_RATE);
    if (Math.abs(change) < LEAST_SHARE) {
      const headline = susGain ? "The deal pays only for the SUs." : "The deal changes little.";
      return ["even", headline, `The PUs get about as much as with no relay. ${sus}`];
    }
    const percent = Math.round(100 * Math.abs(change)).toLocaleString("en");
    const way = change > 0 ? "more" : "less";
    const pus = `In all, the PUs get ${percent}% ${way} than with no relay`;
    if (change < 0) return ["fails", "The deal fails the PUs.", `${pus}. ${sus}`];
    const losers = best.pu_rates.flatMap((rate, k) =>
      rate < alone.pu_rates[k] - LEAST_RATE ? [`PU ${k}`] : [],
    );
    const but = losers.length > 1 ? `${losers.length} of them lose` : `${losers[0]} loses`;
    return ["pays", pays, `${pus}${losers.length ? `, though ${but}` : ""}. ${sus}`];
  }

  function faultOf(places, kind, scenario) {
    const { name, count, radius, from } = SIDES[kind];
    if (places.flat().length !== 2 * scenario[count] || places.flat().includes(undefined)) {
      return `${name} needs x and y for each user: ${2 * scenario[count]} numbers.`;
    }
    const stray = places.findIndex((at_m) => Math.hypot(...at_m) > scenario[radius]);
    if (stray < 0) return null;
    const user = `${kind.toUpperCase()} ${stray}`;
    return `${name} puts ${user} over ${scenario[radius]} m from the ${from}.`;
  }

  // The reader's places; else the chosen ones, in the drop that they were chosen for; else none.
  function placesFor({ values }, scenario) {
    const places = {};
    for (const [kind, { name }] of Object.entries(SIDES)) {
      const chosen = values.seed === built.request.seed && built.chosen?.[name];
      if (values[name]) {
        const fault = faultOf(scenario[name], kind, scenario);
        if (fault) throw new Error(fault);
      } else if (chosen && !faultOf(chosen, kind, scenario)) places[name] = chosen;
    }
    return places;
  }

  // From the centre of their own cell. The form is ahead of the picture while a solve runs.
  function currentPlaces(kind) {
    const { scenario, result } = shown;
    const { relay_m, pus_m, sus_m } = result.layout;
    const asked = pairs(form.values[SIDES[kind].name] ?? []);
    if (!faultOf(asked, kind, scenario)) return asked;
    return kind === "pu" ? pus_m : sus_m.map(([x, y]) => [x - relay_m[0], y]);
  }

  function moveRelay(distance) {
    const normalized_distance = Math.round(100 * Math.min(Math.max(distance, 0), 1)) / 100;
    if (normalized_distance !== form.values.normalized_distance) form.set({ normalized_distance });
  }

  function moveUser({ kind, index }, to_m) {
    const { name, radius } = SIDES[kind];
    const radius_m = shown.scenario[radius];
    // Whole metres keep the address short. At the rim they are rounded inwards.
    const inCell = (at_m) => {
      const rounded = at_m.map(Math.round);
      if (Math.hypot(...rounded) <= radius_m) return rounded;
      return at_m.map((value) => Math.trunc(value * Math.min(1, radius_m / Math.hypot(...at_m))));
    };
    const places = currentPlaces(kind).map((at_m, i) => inCell(i === index ? to_m : at_m));
    form.set({ [name]: places.flat() });
  }

  function moveTo(node, [x_m, y_m]) {
    const { reference_distance_m: nearest_m, primary_radius_m } = shown.scenario;
    if (node.kind === "relay") moveRelay((x_m - nearest_m) / (primary_radius_m - nearest_m || 1));
    else moveUser(node, [x_m - (node.kind === "su" ? shown.result.layout.relay_m[0] : 0), y_m]);
  }

  function step(node, [right, up]) {
    if (node.kind === "relay") {
      moveRelay(form.values.normalized_distance + KEY_STEP * (right + up));
      return;
    }
    const step_m = Math.max(1, KEY_STEP * shown.scenario.primary_radius_m);
    const [x_m, y_m] = currentPlaces(node.kind)[node.index];
    moveUser(node, [x_m + right * step_m, y_m + up * step_m]);
  }

  function anotherDrop() {
    const { rule } = built.form.controls.find((control) => control.name === "seed");
    const seed = form.values.seed < rule.high ? form.values.seed + 1 : 0;
    form.set({ seed, pu_positions_m: null, su_positions_m: null });
  }

  let shown = null;
  let placeHandles = null;
  const root = figure.querySelector(".ccr-drop-view");
  const view = ccrnomaDrop(root, (_, drawn) => {
    shown = drawn;
    const words = verdictOf(drawn.result.solutions, drawn.scenario);
    [verdict.dataset.tone, headline.textContent, reason.textContent] = words;
    placeHandles?.();
  });
  const verdict = add(root, "div", { className: "ccr-verdict", ariaLive: "polite" });
  const [headline, reason] = [add(verdict, "strong"), add(verdict, "span")];
  root.querySelector(".ccr-drop-place").after(verdict);

  const form = ccrnomaDropPage(figure, built, view, placesFor);
  if (!form) return;
  const redraw = () => view.show(shown.scenario, shown.result);
  placeHandles = ccrnomaDropHandles(view.map, { moveTo, step, redraw });
  placeHandles();
  const hint = add(view.map.element, "div", { className: "ccr-hint" });
  hint.append("Drag the relay or a user");
  add(hint, "span", { textContent: ", or pick one and use the arrow keys" });
  const another = { type: "button", textContent: "Another drop", onclick: anotherDrop };
  form.buttons.prepend(add(form.buttons, "button", another));
})();
