// A study's means and paired intervals, as comparison.py gets them from summarize and paired_gains.
//
// `drops[drop][point]` lists the rows of the run's schemes. The result has, for each point, how
// many drops are proven infeasible and, by metric and scheme, {mean, low, high, gain}. The
// reference has `n_used` and `luck`, the margin of its own mean, in place of an interval.
globalThis.ccrnomaStudyMeans = function (run, drops, metrics, tQuantiles) {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const isSolved = (row) => row.status === "optimal" || row.status === "feasible";
  const isInfeasible = (rows) => rows.some((row) => row.drop_infeasible);
  const counts = {
    "exclude-infeasible": (rows) => !isInfeasible(rows),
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

  function bySchemes(scores) {
    const ours = scores[run.schemes.indexOf(run.reference)];
    const known = ours.filter((score) => !Number.isNaN(score));
    const [level, luck] = meanAndMargin(known);
    const estimate = (scheme, s) => {
      if (scheme === run.reference) {
        return { mean: level, low: NaN, high: NaN, gain: NaN, luck, n_used: known.length };
      }
      const pairs = ours.map((a, d) => [a, scores[s][d]]).filter(([a, b]) => !Number.isNaN(a + b));
      const [difference, margin] = meanAndMargin(pairs.map(([a, b]) => a - b));
      const placed = (shift) => Math.max(level - difference + shift, 0); // no rate is negative
      const [mean, low, high] = [0, -margin, margin].map(placed);
      const [ourSum, theirSum] = [0, 1].map((side) => sum(pairs.map((pair) => pair[side])));
      return { mean, low, high, gain: theirSum ? ourSum / theirSum - 1 : NaN };
    };
    return Object.fromEntries(run.schemes.map((scheme, s) => [scheme, estimate(scheme, s)]));
  }

  return run.points.map((point, p) => {
    const all = drops.map((drop) => drop[p]);
    const used = all.filter(counts);
    const divisor = run.throughput === "per-subcarrier" ? point.scenario.n_subcarriers : 1;
    const score = (row, metric) => (isSolved(row) ? row[metric] / divisor : 0);
    const scores = (metric) => run.schemes.map((_, s) => used.map((own) => score(own[s], metric)));
    return {
      labels: point.labels,
      n_infeasible: all.filter(isInfeasible).length,
      metrics: Object.fromEntries(metrics.map((metric) => [metric, bySchemes(scores(metric))])),
    };
  });
};
