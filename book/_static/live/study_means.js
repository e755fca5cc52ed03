// A study's means and paired intervals, as comparison.py gets them from summarize and paired_gains.
//
// `drops[drop][point]` lists the rows of the run's schemes. The result has, for each point and by
// metric and scheme, {mean, low, high, gain, unserved_share, open_gap}, and `served_gain` where the
// gain holds unserved drops. The reference has `n_used` and `luck`, the margin of its own mean, in
// place of an interval. An estimate that is not paired has both: an outage, a cost, a lone scheme.
globalThis.ccrnomaStudyMeans = function (study, run, drops) {
  const { metrics, t_quantiles: tQuantiles } = study;
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const gainOf = (ours, theirs) => (sum(theirs) ? sum(ours) / sum(theirs) - 1 : NaN);
  const reference = run.schemes.indexOf(run.reference);
  const isSolved = (row) => row.status === "optimal" || row.status === "feasible";
  const isInfeasible = (rows) => rows.some((row) => row.drop_infeasible);
  const counts = {
    "exclude-infeasible": (rows) => !isInfeasible(rows) || rows.some(isSolved),
    zero: () => true,
    common: (rows) => rows.every(isSolved),
  }[run.unsolved];

  function meanAndMargin(values) {
    const n = values.length;
    const mean = sum(values) / n;
    if (n < 2) return [mean, NaN];
    const variance = sum(values.map((value) => (value - mean) ** 2)) / (n - 1);
    return [mean, tQuantiles[n - 2] * Math.sqrt(variance / n)];
  }

  function ownMean(scores) {
    const [mean, luck] = meanAndMargin(scores);
    return { mean, low: Math.max(mean - luck, 0), high: mean + luck, gain: NaN, luck, n_used: scores.length };
  }

  // Clopper and Pearson's upper limit: the chance at which so few hits come up 2.5% of the time.
  function highestChance(hits, n) {
    let [low, high] = [hits / n, 1];
    while (high - low > 1e-12) {
      const chance = (low + high) / 2;
      let [logTerm, atMost] = [n * Math.log1p(-chance), 0];
      for (let k = 0; k <= hits; k++) {
        atMost += Math.exp(logTerm);
        logTerm += Math.log(((n - k) / (k + 1)) * (chance / (1 - chance)));
      }
      [low, high] = atMost > 0.025 ? [chance, high] : [low, chance];
    }
    return high;
  }

  function ownShare(answers) {
    const [hits, n] = [sum(answers), answers.length];
    const [mean, low, high] = [hits / n, 1 - highestChance(n - hits, n), highestChance(hits, n)];
    return { mean, low, high, gain: NaN, luck: high - mean, n_used: n };
  }

  function paired(scores) {
    const ours = scores[reference];
    const [level, luck] = meanAndMargin(ours);
    return run.schemes.map((scheme, s) => {
      if (scheme === run.reference) {
        return { mean: level, low: NaN, high: NaN, gain: NaN, luck, n_used: ours.length };
      }
      const [difference, margin] = meanAndMargin(ours.map((score, d) => score - scores[s][d]));
      const placed = (shift) => Math.max(level - difference + shift, 0); // no rate is negative
      const [mean, low, high] = [0, -margin, margin].map(placed);
      return { mean, low, high, gain: gainOf(ours, scores[s]) };
    });
  }

  return run.points.map((point, p) => {
    const all = drops.map((drop) => drop[p]);
    const used = all.filter(counts);
    const divisor = run.throughput === "per-subcarrier" ? point.scenario.n_subcarriers : 1;
    const byScheme = (some, read) => run.schemes.map((_, s) => some.map((own) => read(own[s])));
    function estimates(metric) {
      if (metric === "outage") return byScheme(all, (row) => row.outage).map(ownShare);
      const { goal } = point.scenario;
      const [isCost, most] = [study.costs[goal].includes(metric), metric === "jain_index" ? 1 : Infinity];
      const unit = study.rates[goal].includes(metric) ? divisor : 1;
      const scores = isCost // least power's objective is minus the watts
        ? byScheme(used, (row) => (isSolved(row) ? Math.abs(row[metric]) : NaN)).map((own) => own.filter(Number.isFinite))
        : byScheme(used, (row) => (isSolved(row) ? row[metric] / unit : 0));
      const found = isCost || scores.length === 1 ? scores.map(ownMean) : paired(scores);
      return found.map((each, s) => {
        const both = all.filter((rows) => isSolved(rows[reference]) && isSolved(rows[s]));
        const served = byScheme(both, (row) => row[metric] / unit);
        const isMixed = both.length < all.length && run.unsolved !== "common";
        return {
          ...each,
          high: Math.min(each.high, most),
          unserved_share: all.filter((rows) => !isSolved(rows[s])).length / all.length,
          served_gain: isMixed ? gainOf(served[reference], served[s]) : NaN,
        };
      });
    }
    const gaps = byScheme(all, (row) => (row.status === "feasible" && row.gap) || 0);
    const named = (found) =>
      Object.fromEntries(run.schemes.map((scheme, s) => [scheme, { ...found[s], open_gap: sum(gaps[s]) / all.length }]));
    return {
      labels: point.labels,
      metrics: Object.fromEntries(metrics.map((metric) => [metric, named(estimates(metric))])),
    };
  });
};
