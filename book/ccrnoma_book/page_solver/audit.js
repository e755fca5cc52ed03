// ccrnoma/auditing.py for the page: rates and constraints from the powers alone.
/* global MODEL */
/* exported audit, delivered */
const capacity = (snr) => Math.log1p(snr) / Math.LN2;
const halfSlot = (gain, powerW, otherW) => capacity((powerW * gain) / (1 + otherW * gain)) / 2;
const reach = (each, floors) => each.every((rate, user) => rate >= floors[user] * (1 - MODEL.tolerance));

const weighted = (each, weights) => each.reduce((sum, rate, user) => sum + rate * weights[user], 0);
const weightedSum = (problem, pu, su) => weighted(pu, problem.pu_weight) + weighted(su, problem.su_weight);
// The audit's own formulas. They are not read from MODEL.goals, which the solver follows.
const OBJECTIVES = {
  "sum-rate": weightedSum,
  "max-min": (problem, pu, su) => Math.min(...pu, ...su),
  "energy-efficiency": (problem, pu, su, powerW) => weightedSum(problem, pu, su) / powerW,
  "min-power": (problem, pu, su, powerW) => 0 - powerW,
};

function audit(problem, allocation) {
  const [k, j] = [problem.min_rate.length, problem.su_weight.length];
  const inTurn = (gain, powerW, share) => (share > 0 ? share * halfSlot(gain, powerW / share, 0) : 0);
  const residual = problem.sic ? problem.sic_residual : 1;
  const rates = { pu_rate: [], su_rate: [] };
  const [pu_rates, su_rates] = [Array(k).fill(0), Array(j).fill(0)];
  const violations = new Set();
  const check = (label, holds) => holds || violations.add(label);
  let [primaryW, secondaryW, radiatedW] = [0, 0, 0];

  allocation.pu.forEach((pu, n) => {
    const [su, relayed] = [allocation.su[n], allocation.relayed[n]];
    const [q, pPu, pSu] = ["primary", "relay_pu", "relay_su"].map((x) => allocation[`${x}_power_w`][n]);
    const [f, h] = [problem.direct, problem.relay_pu].map((gains) => (pu < 0 ? 0 : gains[n * k + pu]));
    const g = su < 0 ? 0 : problem.relay_su[n * j + su];
    check("users and powers", pu < k && su < j && q >= 0 && pPu >= 0 && pSu >= 0);
    if (relayed) {
      check("C5", su >= 0 || (problem.relay_alone && pSu === 0));
      check("C6", pu >= 0);
      if (pu >= 0 && su >= 0) {
        check("SIC", !problem.sic || problem.oma || h <= g);
        check("allowed_pairs", problem.allowed_pairs?.[(n * k + pu) * j + su] ?? true);
      }
    } else {
      check("C7", su < 0 && pPu === 0 && pSu === 0);
      check("C8", pu >= 0 || q === 0);
    }
    const share = problem.oma ? allocation.pu_time_share[n] : 1;
    check("pu_time_share", share >= 0 && share <= 1);
    const [toPu, toSu] = problem.oma
      ? [inTurn(h, pPu, share), inTurn(g, pSu, 1 - share)]
      : [halfSlot(h, pPu, pSu), halfSlot(g, pSu, residual * pPu)];
    const bothHops = Math.min(halfSlot(problem.feeder[n], q, 0), toPu); // C1
    rates.pu_rate[n] = relayed ? bothHops : capacity(q * f);
    rates.su_rate[n] = relayed ? toSu : 0;
    if (pu >= 0) pu_rates[pu] += rates.pu_rate[n];
    if (su >= 0) su_rates[su] += rates.su_rate[n];
    primaryW += q;
    secondaryW += pPu + pSu;
    radiatedW += (q + pPu + pSu) / (relayed ? 2 : 1);
  });
  check("C2", reach(pu_rates, problem.min_rate));
  check("su_min_rate", reach(su_rates, problem.su_min_rate));
  check("C3", secondaryW <= problem.secondary_budget_w * (1 + MODEL.tolerance));
  check("C4", primaryW <= problem.primary_budget_w * (1 + MODEL.tolerance));
  const consumed_power_w = problem.circuit_power_w + radiatedW;
  const objective = OBJECTIVES[problem.goal](problem, pu_rates, su_rates, consumed_power_w);
  return { violations: [...violations], objective, pu_rates, su_rates, consumed_power_w, rates };
}

// rates.delivered_rates: of the rates planned in `allocation`, those that the true gains carry.
function delivered(problem, allocation, { direct, feeder, relay_pu, relay_su }) {
  const { rates: carried, consumed_power_w } = audit({ ...problem, direct, feeder, relay_pu, relay_su }, allocation);
  const [pu_rates, su_rates] = [problem.pu_weight, problem.su_weight].map((each) => each.map(() => 0));
  allocation.pu.forEach((pu, n) => {
    const [su, toPu, toSu] = [allocation.su[n], allocation.pu_rate[n], allocation.su_rate[n]];
    if (pu >= 0 && carried.pu_rate[n] >= toPu) pu_rates[pu] += toPu;
    if (su < 0 || carried.su_rate[n] < toSu) return;
    const g = relay_su[n * su_rates.length + su];
    const cancels = halfSlot(g, allocation.relay_pu_power_w[n], allocation.relay_su_power_w[n]) >= toPu;
    if (cancels || !problem.sic || problem.oma) su_rates[su] += toSu;
  });
  const outage = !reach(pu_rates, problem.min_rate) || !reach(su_rates, problem.su_min_rate);
  const objective = OBJECTIVES[problem.goal](problem, pu_rates, su_rates, consumed_power_w);
  return { objective, pu_rates, su_rates, outage };
}
