/* global ccrnomaDropMap, ccrnomaSolver, ccrnomaWords */
// Draws one solved drop: its map, each user's rate, the time slot and what is proven.
// It is plain SVG and HTML, because plotly cannot redraw three panels within a frame.
//
//   const view = ccrnomaDrop(element, afterDraw);
//   view.show(scenario, result)   `result` is from ccrnomaSolver.solveDrop. Its first scheme is
//                                 drawn, and each PU's rate under "direct-only" beside it, if any.
globalThis.ccrnomaDrop = (() => {
  const MOST_LABELLED_ROWS = 64;
  const ROWS_A_COLUMN = 8;
  const COLUMN_PX = { labelled: 150, bare: 70 };
  const SHORTEST_LABELLED_TURN = 0.4; // of the relay's half slot
  const key = (kind, text) => `<span><i class="${kind}"></i>${text}</span>`;
  const SKELETON = `
    <div class="ccr-drop-place">
      <div class="ccr-drop-map"></div>
      <div class="ccr-drop-key">
        ${key("line direct", "Direct")}${key("line feeder", "To the relay")}
        ${key("line relay_pu", "Relay to PU")}${key("line relay_su", "Relay to SU")}
        ${key("cell primary", "Primary cell")}${key("cell secondary", "Relay's cell")}
      </div>
    </div>
    <div class="ccr-drop-rates">
      <div class="ccr-drop-title">Rates <small>bit/s/Hz, over all subcarriers</small></div>
      <div class="ccr-drop-bars"></div>
      <div class="ccr-drop-key">
        ${key("direct", "Direct")}${key("relayed", "Relayed")}
        ${key("alone", "With no relay")}${key("floor", "Floor")}
      </div>
    </div>
    <div class="ccr-drop-slot">
      <div class="ccr-drop-title">The time slot <small></small></div>
      <div class="ccr-drop-rows"></div>
    </div>
    <div class="ccr-drop-status"></div>`;

  const zeros = (length) => Array(length).fill(0);

  function linkRatesOf({ n_pus, n_sus }, allocation) {
    const [direct, relay_pu, relay_su, feeder] = [n_pus, n_pus, n_sus, 1].map(zeros);
    allocation?.pu.forEach((k, n) => {
      if (k >= 0) (allocation.relayed[n] ? relay_pu : direct)[k] += allocation.pu_rate[n];
      if (allocation.relayed[n]) feeder[0] += allocation.pu_rate[n];
      if (allocation.su[n] >= 0) relay_su[allocation.su[n]] += allocation.su_rate[n];
    });
    return { direct, feeder, relay_pu, relay_su };
  }

  function barsMarkup(best, alone, linkRates, topRate) {
    const share = (rate) => `${(100 * rate) / topRate}%`;
    const bar = (kind, rate) =>
      rate > 0 ? `<i class="${kind}" style="width:${share(rate)}"></i>` : "";
    const mark = (floor) =>
      `<i class="floor" style="left:${share(floor)}" title="Floor: ${floor}"></i>`;
    const written = (rate) => rate?.toFixed(1) ?? "–";
    const row = (kind, name, bars, rate) =>
      `<div class="${kind}"><span>${name}</span><div>${bars}</div><b>${written(rate)}</b></div>`;
    const pus = best.min_rate.map((floor, k) => {
      const bars = bar("direct", linkRates.direct[k]) + bar("relayed", linkRates.relay_pu[k]);
      const own = row("pu", `PU ${k}`, bars + mark(floor), best.pu_rates?.[k]);
      if (!alone) return own;
      const rate = alone.pu_rates?.[k];
      const without = alone.allocation ? bar("alone", rate) : alone.status;
      return own + row("without", "no relay", without, rate);
    });
    const sus = linkRates.relay_su.map((rate, j) => {
      const floor = best.su_min_rate.some(Boolean) ? mark(best.su_min_rate[j]) : "";
      return row("su", `SU ${j}`, bar("secondary", rate) + floor, best.su_rates?.[j]);
    });
    return [...pus, ...sus].join("");
  }

  function slotBlocks(allocation, n) {
    const block = (kind, text) => `<i class="${kind}">${text}</i>`;
    if (!allocation) return block("idle", "");
    const [puRate, suRate] = [allocation.pu_rate[n], allocation.su_rate[n]];
    const [pu, su] = [`PU ${allocation.pu[n]}`, `SU ${allocation.su[n]}`];
    if (allocation.relayed[n] && allocation.pu_time_share) {
      const turn = (kind, text, rate, share) =>
        `<i class="${rate > 0 ? kind : "idle"}" style="flex-grow:${share}">` +
        `${rate > 0 && share >= SHORTEST_LABELLED_TURN ? text : ""}</i>`;
      const share = allocation.pu_time_share[n];
      return (
        turn("feeder", "to the relay", puRate, 1) +
        turn("direct", pu, puRate, share) +
        turn("secondary", su, suRate, 1 - share)
      );
    }
    if (puRate <= 0) {
      return suRate > 0 ? block("idle", "") + block("secondary", su) : block("idle", "idle");
    }
    if (!allocation.relayed[n]) return block("direct", `${pu}, direct`);
    const onward = suRate > 0 ? block("both", `${pu} + ${su}`) : block("direct", pu);
    return block("feeder", "to the relay") + onward;
  }

  function drawSlot(rows, nRows, allocation, width) {
    const isLabelled = nRows <= MOST_LABELLED_ROWS;
    const room = Math.floor(width / COLUMN_PX[isLabelled ? "labelled" : "bare"]);
    const nColumns = Math.max(1, Math.min(Math.ceil(nRows / ROWS_A_COLUMN), room));
    rows.classList.toggle("bare", !isLabelled);
    rows.classList.toggle("tight", nColumns > 1);
    rows.style.gridTemplateRows = `repeat(${Math.ceil(nRows / nColumns)}, auto)`;
    while (rows.children.length > nRows) rows.lastChild.remove();
    for (let n = 0; n < nRows; n++) {
      const row = rows.children[n] ?? rows.appendChild(document.createElement("div"));
      const markup = `<span>${n}</span>${slotBlocks(allocation, n)}`;
      if (row.innerHTML !== markup) row.innerHTML = markup; // a move leaves most rows as they are
      const [pu, su] = ["pu_rate", "su_rate"].map((name) => allocation?.[name][n].toFixed(2));
      const [k, j] = ["pu", "su"].map((kind) => (allocation?.[kind][n] >= 0 ? ` ${allocation[kind][n]}` : ""));
      row.title = allocation ? `PU${k}: ${pu} bit/s/Hz, SU${j}: ${su} bit/s/Hz` : "";
    }
  }

  function proof({ status, gap, message, allocation }) {
    if (status === "infeasible") return `infeasible (proven). ${message}`;
    if (!allocation) return `undecided. ${message}`;
    const claim = status === "optimal" ? "proven optimal" : "feasible, not proven optimal";
    const gapText = gap === 0 ? "0" : (gap?.toExponential(1).replace("-", "−") ?? "unknown");
    return `${claim}, gap ${gapText}, audit passed.`;
  }

  function statusText(best, alone, { goal, circuit_power_w }) {
    const brief = (number) => ccrnomaWords.general(+number.toPrecision(4));
    const { label, sense, unit, least_scale, consumed_power } = ccrnomaSolver.goals[goal];
    const value = sense * best.objective + 0;
    const start = best.allocation
      ? `${label} ${least_scale ? value.toFixed(1) : brief(value)} ${unit}:`
      : "This drop is";
    const without = alone ? ` With no relay: ${proof({ ...alone, message: "" })}` : "";
    const hasCircuits = best.allocation && circuit_power_w && !consumed_power;
    const consumed = hasCircuits ? ` It consumes ${brief(best.consumed_power_w)} W.` : "";
    return `${start} ${proof(best)}${consumed}${without}`.trim();
  }

  function slotSummary({ allocation, status }) {
    if (status === "infeasible") return "no allocation meets the floors";
    if (!allocation) return "no allocation found";
    const { relayed } = allocation;
    return `${relayed.filter(Boolean).length} of ${relayed.length} subcarriers relayed`;
  }

  return function (element, afterDraw = () => {}) {
    element.innerHTML = SKELETON;
    const part = (name) => element.querySelector(`.ccr-drop-${name}`);
    const map = ccrnomaDropMap(part("map"));
    let shown = null;
    let topRate = 0;

    // The bars' scale changes only when it must, so that a move shows as a change of length.
    function rescale(...lists) {
      const most = Math.max(1, ...lists.flatMap((list) => list ?? []));
      if (most > topRate || most < topRate / 2) topRate = 1.15 * most;
    }

    function draw() {
      if (!shown || !element.clientWidth) return;
      const { scenario, result } = shown;
      const [best, alone] = [Object.values(result.solutions)[0], result.solutions["direct-only"]];
      const linkRates = linkRatesOf(scenario, best.allocation);
      const slotWidth = part("slot").clientWidth; // read before any write, for one layout a frame
      map.draw(scenario, result.layout, linkRates);
      rescale(best.pu_rates, best.su_rates, best.min_rate, best.su_min_rate, alone?.pu_rates);
      part("bars").innerHTML = barsMarkup(best, alone, linkRates, topRate);
      part("key .alone").parentNode.hidden = !alone;
      drawSlot(part("rows"), scenario.n_subcarriers, best.allocation, slotWidth);
      part("slot small").textContent = slotSummary(best);
      part("status").textContent = statusText(best, alone, scenario);
      element.dataset.status = best.status;
      afterDraw(map, shown);
    }

    let width = element.clientWidth;
    new ResizeObserver(() => {
      if (width !== (width = element.clientWidth)) requestAnimationFrame(draw);
    }).observe(element);
    return {
      map,
      show(scenario, result) {
        shown = { scenario, result };
        draw();
      },
    };
  };
})();
