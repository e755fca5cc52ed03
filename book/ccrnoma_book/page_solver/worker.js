// In a worker: solve, audit, and give each result the status that it has earned.
/* global MODEL, audit, delivered, drawDrop, drawPairs, loadSolver, whyInfeasible */
const ADVICE = "To close the gap, solve it in Python with a higher max_nodes.";
const BASELINES = {
  exact: () => ({}),
  "no-sic": () => ({ sic: false, sic_residual: 0 }),
  "random-pairing": (problem, seed, pairing) => ({ allowed_pairs: drawPairs(problem, seed, pairing) }),
  "direct-only": (problem) => ({ allowed_pairs: new Uint8Array(nPairs(problem)), relay_alone: false }),
  oma: () => ({ oma: true }),
};
const nPairs = (problem) => problem.direct.length * problem.su_weight.length;
const sum = (values) => values.reduce((total, value) => total + value, 0);
let compiled;

function solve(problem, maxNodes) {
  const p = { goal: "sum-rate", su_min_rate: problem.su_weight.map(() => 0), sic_residual: 0, oma: false, circuit_power_w: 0, ...problem };
  const [n, k, j] = [p.feeder.length, p.min_rate.length, p.su_weight.length];
  const goal = MODEL.goals[p.goal];
  const [flat, fields] = compiled( // the arguments of entry.py's solve
    [n, k, j, p.primary_budget_w, p.secondary_budget_w, p.circuit_power_w, p.sic_residual, p.sic, p.oma,
      p.relay_alone, goal.lowest_rate, goal.consumed_power, goal.per_watt, MODEL.gap, maxNodes],
    p.direct, p.feeder, p.relay_pu, p.relay_su, p.min_rate, p.su_min_rate, p.pu_weight, p.su_weight,
    p.allowed_pairs ?? new Uint8Array(nPairs(p)).fill(1),
    new Float64Array(7 * n), new Float64Array(MODEL.result_fields.length),
  ).slice(-2);
  const { stopped_by: limit, n_nodes: nNodes, upper_bound: bound, found, infeasible } =
    Object.fromEntries(MODEL.result_fields.map((name, place) => [name, fields[place]]));
  const nodes = `${nNodes} node${nNodes === 1 ? "" : "s"}`;
  const solution = {
    status: "unknown", objective: null, upper_bound: Number.isFinite(bound) ? bound : null, gap: null,
    message: limit ? `Stopped at the ${MODEL.limit_names[limit]} limit after ${nodes}. ${ADVICE}` : `Searched ${nodes}.`,
    min_rate: p.min_rate, su_min_rate: p.su_min_rate, pu_rates: null, su_rates: null, allocation: null,
  };
  if (infeasible) {
    const message = whyInfeasible(p);
    return { ...solution, status: "infeasible", upper_bound: null, message };
  }
  if (!found) return solution;

  const [pu, su, relayed, primary_power_w, relay_pu_power_w, relay_su_power_w, pu_time_share] =
    [0, 1, 2, 3, 4, 5, 6].map((row) => Array.from(flat.subarray(row * n, (row + 1) * n)));
  const allocation = { pu, su, relayed: relayed.map(Boolean), primary_power_w, relay_pu_power_w, relay_su_power_w };
  if (p.oma) allocation.pu_time_share = pu_time_share;
  const { violations, objective, pu_rates, su_rates, consumed_power_w, rates } = audit(p, allocation);
  const gap = bound === objective ? 0 : (bound - objective) / Math.max(Math.abs(objective), goal.least_scale);
  if (violations.length) throw Error(`a bug: the allocation fails the audit (${violations.join(", ")})`);
  if (gap < -10 * MODEL.tolerance) throw Error("a bug: the bound is below the allocation's objective");
  if (gap > MODEL.gap && !limit) solution.message += " Rounding errors keep the gap open: move the floors a little.";
  return {
    ...solution, objective, pu_rates, su_rates, consumed_power_w,
    status: gap <= MODEL.gap ? "optimal" : "feasible",
    upper_bound: Math.max(bound, objective), gap: Math.max(gap, 0),
    allocation: { ...allocation, ...rates },
  };
}

// `truth` has the gains that deliver the rates, where the problem's are only estimates.
function solveScheme(problem, scheme, { seed, pairing = "admissible", max_nodes, truth }) {
  if (!Object.hasOwn(BASELINES, scheme)) throw Error(`the page cannot run the scheme ${scheme}`);
  const changed = { ...problem, ...BASELINES[scheme](problem, seed, pairing) };
  const solution = solve(changed, max_nodes ?? MODEL.max_nodes[scheme]);
  if (!truth || !solution.allocation) return solution;
  return { ...solution, planned_objective: solution.objective, ...delivered(changed, solution.allocation, truth) };
}

// A row's numbers, and the metrics of page_study.MEASURED.
function measures(solution) {
  const { objective, pu_rates, su_rates, allocation, min_rate, su_min_rate } = solution;
  const { planned_objective = objective, outage = false } = solution; // as planned, every floor is met
  if (!allocation) {
    return { min_user_rate: NaN, jain_index: NaN, outage: [...min_rate, ...su_min_rate].some(Boolean) };
  }
  const total_rate = sum(pu_rates) + sum(su_rates);
  const rates = [...pu_rates, ...su_rates];
  return {
    objective, planned_objective, total_rate,
    min_user_rate: Math.min(...rates),
    jain_index: total_rate && total_rate ** 2 / (rates.length * sum(rates.map((rate) => rate ** 2))),
    outage,
    pu_rate: sum(pu_rates) / pu_rates.length,
    su_rate: sum(su_rates) / Math.max(su_rates.length, 1),
    min_pu_rate: Math.min(...pu_rates),
    rate_per_user: total_rate / (pu_rates.length + su_rates.length),
    primary_power_w: sum(allocation.primary_power_w),
    secondary_power_w: sum(allocation.relay_pu_power_w) + sum(allocation.relay_su_power_w),
    consumed_power_w: solution.consumed_power_w,
    n_relayed: sum(allocation.relayed),
  };
}

const JOBS = {
  nothing() {},

  problem: ({ problem, scheme, ...options }) => solveScheme(problem, scheme, options),

  drop({ scenario, schemes, ...options }) {
    const { layout, problem } = drawDrop(scenario, options.seed);
    const solved = schemes.map((scheme) => [scheme, solveScheme(problem, scheme, options)]);
    return { layout, solutions: Object.fromEntries(solved) };
  },

  // One drop of a study at some of its points, as rows of run_study's table.
  rows({ points, firstPoint, schemes, drop, seed, pairing }) {
    const blank = Object.fromEntries(MODEL.columns.map((name) => [name, NaN]));
    return points.flatMap((scenario, index) => {
      const { problem } = drawDrop(scenario, seed);
      const truth = scenario.csi_error ? drawDrop({ ...scenario, csi_error: 0 }, seed).problem : null;
      const { n_subcarriers, n_pus, n_sus } = scenario;
      const rows = schemes.map((scheme) => {
        const started = performance.now();
        const solution = solveScheme({ ...problem, is_brief: true }, scheme, { seed, pairing, truth });
        const { status, message, upper_bound, gap } = solution;
        return {
          ...blank, point: firstPoint + index, drop, seed: String(seed), scheme, status,
          upper_bound: upper_bound ?? NaN, gap: gap ?? NaN, ...measures(solution),
          time_s: (performance.now() - started) / 1000, n_subcarriers, n_pus, n_sus,
          message: status === "optimal" ? "" : message,
        };
      });
      const drop_infeasible = rows.some((row) => row.scheme === "exact" && row.status === "infeasible");
      return rows.map((row) => ({ ...row, drop_infeasible }));
    });
  },
};

onmessage = ({ data: { wasm, kind, job } }) => {
  try {
    compiled ??= loadSolver(new WebAssembly.Module(wasm));
    postMessage({ result: JOBS[kind](job) });
  } catch (error) {
    postMessage({ error: error.message });
  }
};
