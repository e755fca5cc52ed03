// A study in the page, from the values of its form to the rows of its table.
/* global ccrnomaSolver */
globalThis.ccrnomaStudyRun = (() => {
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

  // As a study in Python does.
  function refuseIdle(study, form, run) {
    const scenarios = run.points.map((point) => point.scenario);
    form.disableIdle(scenarios, run.schemes);
    const reasons = form.idle(scenarios);
    for (const name of study.sweep.flatMap((key) => key.settings)) {
      const { stands_for, words } = study.form.settings[name];
      const reason = reasons[stands_for ?? name];
      if (reason) throw new Error(`This figure varies “${words}”, which has no effect here: ${reason}.`);
    }
    const hasFloor = (s) => [s.min_rate, s.n_sus && s.su_min_rate].flat().some(Boolean);
    if (study.metrics.includes("outage") && !scenarios.some(hasFloor)) {
      throw new Error("Outage counts users below their floor, and no user has one: raise a floor.");
    }
  }

  // What the form asks for: its values, the points to solve, and how each preset was changed.
  function runOf(study, form) {
    const { values } = form;
    const sweep = {};
    let steps = [{}];
    for (const { parameter, settings } of study.sweep) {
      sweep[parameter] = [...new Set(values[parameter])];
      const tied = (value) => Object.fromEntries(settings.map((name) => [name, value]));
      const added = sweep[parameter].map(tied);
      steps = steps.flatMap((step) => added.map((more) => ({ ...step, ...more })));
    }
    const reference = values.schemes[0]; // the optimum's box comes first
    const run = { ...values, sweep, reference, points: [], changes: {}, twins: [] };
    const firsts = new Map();
    for (const name of values.preset) {
      const preset = study.presets[name];
      const scenarios = steps.map((step) => form.scenario({ ...preset, ...study.fixed }, step));
      const physics = JSON.stringify(scenarios[0]);
      if (firsts.has(physics)) {
        run.twins.push([name, firsts.get(physics)]);
        continue;
      }
      firsts.set(physics, name);
      const swept = Object.keys(steps[0]).map((each) => study.form.settings[each].stands_for ?? each);
      const isChange = ([setting, value]) => !swept.includes(setting) && !same(value, preset[setting]);
      run.changes[name] = Object.fromEntries(Object.entries(scenarios[0]).filter(isChange));
      run.points.push(
        ...scenarios.map((scenario, i) => ({ scenario, labels: { scenario: name, ...steps[i] } })),
      );
    }
    refuseIdle(study, form, run);
    const nSolves = run.points.length * run.schemes.length * run.n_drops;
    if (nSolves > study.max_solves) {
      throw new Error(
        `This setting takes ${nSolves.toLocaleString("en")} solves, and the page makes at most ` +
          `${study.max_solves.toLocaleString("en")}: ask for fewer drops, points or schemes.`,
      );
    }
    return run;
  }

  // The solver at work on a run. `drops[drop][point]` lists the rows of its schemes.
  class Job {
    static keyOf = ({ points, schemes, seed, pairing }) =>
      JSON.stringify([points.map((point) => point.scenario), schemes, seed, pairing]);

    constructor(run, onNews) {
      const { points, schemes, n_drops, seed, pairing } = run;
      Object.assign(this, { key: Job.keyOf(run), nWanted: n_drops, drops: [], isRunning: true });
      this.ended = new Promise((resolve) => (this.resolveEnded = resolve));
      const onRows = (rows) => {
        for (const row of rows) {
          this.drops[row.drop] ??= points.map(() => []);
          this.drops[row.drop][row.point][schemes.indexOf(row.scheme)] = row;
        }
        if (this.drops.length >= this.nWanted) this.end();
        onNews();
      };
      const scenarios = points.map((point) => point.scenario);
      const request = { points: scenarios, schemes, n_drops, seed, pairing, onRows };
      this.solving = ccrnomaSolver.runStudy(request);
      this.solving.done.catch((error) => {
        this.error = error;
        this.end();
        onNews();
      });
    }

    // Another reading of the same drops, or of fewer, needs no new solve.
    serves(run) {
      const nReachable = this.isRunning ? this.nWanted : this.drops.length;
      return !this.error && this.key === Job.keyOf(run) && run.n_drops <= nReachable;
    }

    // The first drop is awaited, so that there is something to show.
    stopAt(nDrops) {
      this.nWanted = Math.max(nDrops, 1);
      if (this.drops.length >= this.nWanted) this.end();
    }

    end() {
      if (this.isRunning) this.solving.stop();
      this.isRunning = false;
      this.resolveEnded();
    }
  }

  return { runOf, Job };
})();
