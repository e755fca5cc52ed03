// Gives a built study's figure its controls, and computes it again after every move.
// page_study.py writes the description, in the cell that shows the figure.
/* global ccrnomaForm, ccrnomaSolver, ccrnomaStudyFiles, ccrnomaStudyRun, ccrnomaStudyView */
(() => {
  const { runOf, Job } = ccrnomaStudyRun;
  const MIN_PAUSE_MS = 250;
  const PAUSE_PER_REDRAW = 6; // redraws take at most a seventh of a core from the workers

  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const count = (n) => n.toLocaleString("en");
  const dropsText = (n) => `${count(n)} drop${n === 1 ? "" : "s"}`;

  function proofsText(rows) {
    const nProven = rows.filter((row) => ["optimal", "infeasible"].includes(row.status)).length;
    const gap = rows.reduce((largest, row) => (row.gap > largest ? row.gap : largest), -1);
    const proven = `${count(nProven)} of ${count(rows.length)} solves ended in a proof`;
    if (gap < 0) return `${proven}.`;
    const gapText = gap.toExponential(1).replace("-", "−");
    return `${proven}; the largest gap is ${gapText}, and every allocation passed the audit.`;
  }

  function markLaterOutputs(cell) {
    const isLater = (output) =>
      cell.compareDocumentPosition(output) === Node.DOCUMENT_POSITION_FOLLOWING;
    return [...document.querySelectorAll("article .cell_output")].filter(isLater).map((output) => {
      const textContent = "For the built setting, not the one you chose above:";
      const mark = element("p", { className: "ccr-built-only", textContent, hidden: true });
      output.prepend(mark);
      return mark;
    });
  }

  function makeLive(study, figure) {
    const panel = element("div", { className: "ccr-study-form" });
    figure.prepend(panel);
    const form = ccrnomaForm(panel, study.form, follow);
    for (const event of ["pointerenter", "focusin"]) {
      panel.addEventListener(event, ccrnomaSolver.warmUp, { once: true });
    }
    const status = panel.appendChild(element("p", { className: "ccr-status" }));
    const progress = status.appendChild(element("b"));
    const remark = status.appendChild(element("span", { role: "status" }));
    const marks = markLaterOutputs(figure.closest(".cell"));
    const builtView = figure.ccrView;
    const hasSca = study.built_only.length > 0;
    let run = form.isAtStart ? runOf(study, form) : null; // else the form is about to call follow
    let job = null;
    let redraw = { timer: null, notBeforeMs: 0 };

    const dropsAtHand = () => (job?.key === Job.keyOf(run) ? job.drops.slice(0, run.n_drops) : []);

    function addButton(textContent, onclick) {
      return form.buttons.appendChild(element("button", { type: "button", textContent, onclick }));
    }
    function addDownload(label, extension, type, write) {
      return addButton(`Download ${label}`, async () => {
        try {
          const text = await write();
          if (text) ccrnomaStudyFiles.save(`${study.name}.${extension}`, type, text);
        } catch (error) {
          form.showError(`Not saved: ${error.message}`);
        }
      });
    }
    const stop = addButton("Stop", () => {
      job.stopAt(job.drops.length);
      showNews();
    });
    const downloads = [
      addDownload("CSV", "csv", "text/csv", writeTable),
      addDownload("figure", "svg", "image/svg+xml", writeFigure),
      addDownload("Python", "py", "text/x-python", writePython),
    ];

    function tell(headline, text, { isBusy = false } = {}) {
      progress.textContent = `${headline} `;
      if (remark.textContent !== text) remark.textContent = text;
      stop.disabled = !job?.isRunning;
      figure.dataset.state = isBusy ? "running" : "ready";
    }

    function showBuilt(headline, text) {
      figure.ccrDraw(builtView);
      figure.classList.remove("ccr-moved", "ccr-stale");
      for (const mark of marks) mark.hidden = true;
      tell(headline, text);
    }

    function showStart() {
      const sca = hasSca ? " SCA needs Python, so it is drawn for this setting only." : "";
      const invitation = "Move a control, and this page computes the figure again.";
      showBuilt("The built setting.", invitation + sca);
    }

    function tellProgress(nDrops) {
      const share = `${count(nDrops)} of ${dropsText(run.n_drops)}.`;
      const isStopped = !job.isRunning && nDrops < run.n_drops;
      const headline = isStopped ? `Stopped at ${share}` : share;
      const isBusy = job.isRunning;
      if (form.isAtStart) {
        const sca = hasSca ? " SCA needs Python, so its rows are not included." : "";
        tell(headline, `The CSV of the built setting is computed in this page.${sca}`, { isBusy });
        return;
      }
      const sca = hasSca ? ", without SCA, which needs Python" : "";
      const proofs = isBusy ? "" : ` ${proofsText(dropsAtHand().flat(2))}`;
      const rest = "The text and tables below still describe the built setting.";
      tell(headline, `This is your setting${sca}. ${rest}${proofs}`, { isBusy });
    }

    function draw() {
      const startedMs = performance.now();
      const drops = dropsAtHand();
      redraw.timer = null;
      if (drops.length && !form.isAtStart) {
        figure.ccrDraw(ccrnomaStudyView(study, run, drops));
        figure.classList.remove("ccr-stale");
        const tookMs = performance.now() - startedMs;
        redraw.notBeforeMs = performance.now() + Math.max(MIN_PAUSE_MS, PAUSE_PER_REDRAW * tookMs);
      }
      tellProgress(drops.length);
    }

    function showNews() {
      if (job.error) form.showError(`The solver failed: ${job.error.message}`);
      if (job.isRunning && redraw.timer !== null) return;
      clearTimeout(redraw.timer);
      redraw.timer = setTimeout(draw, job.isRunning ? redraw.notBeforeMs - performance.now() : 0);
    }

    function compute() {
      if (job?.serves(run)) {
        job.stopAt(run.n_drops);
        showNews();
      } else {
        job?.end();
        job = new Job(run, showNews);
      }
    }

    function follow() {
      clearTimeout(redraw.timer);
      redraw = { timer: null, notBeforeMs: 0 };
      try {
        run = runOf(study, form);
      } catch (error) {
        run = null;
        job?.end();
        showBuilt("Not computed.", "The figure shows the built setting, not that of the controls.");
        throw error;
      } finally {
        for (const button of downloads) button.disabled = !run;
      }
      if (form.isAtStart) {
        job?.end();
        showStart();
        return;
      }
      figure.classList.add("ccr-moved", "ccr-stale");
      for (const mark of marks) mark.hidden = false;
      compute();
      tellProgress(dropsAtHand().length);
      figure.dataset.state = "running";
    }

    // The run's drops once it has ended, or none if a move came first.
    async function finalDrops() {
      const asked = run;
      await job.ended;
      if (job.error) throw job.error;
      return run === asked ? dropsAtHand() : [];
    }

    async function writeTable() {
      if (form.isAtStart) {
        compute();
        tellProgress(dropsAtHand().length);
      }
      const drops = await finalDrops();
      return drops.length ? ccrnomaStudyFiles.csv(study, run, drops) : null;
    }

    async function writeFigure() {
      const isPaired = run.schemes.length > 1;
      const estimate = isPaired ? `a paired difference from ${run.reference}` : "the mean";
      const footer =
        `A band is the 95% interval of ${estimate}. ` +
        `Run with seed = ${run.seed}, unsolved = ${run.unsolved}, pairing = ${run.pairing}.`;
      if (form.isAtStart) return ccrnomaStudyFiles.svg(builtView, footer, study.look);
      const drops = await finalDrops();
      if (!drops.length) return null;
      return ccrnomaStudyFiles.svg(ccrnomaStudyView(study, run, drops), footer, study.look);
    }

    function writePython() {
      const nDrawn = form.isAtStart || job.isRunning ? 0 : dropsAtHand().length; // fewer after Stop
      return ccrnomaStudyFiles.python(study, run, nDrawn || run.n_drops);
    }

    showStart();
  }

  for (const holder of document.querySelectorAll(".ccr-study")) {
    const figure = holder.closest(".cell").querySelector(".ccr-figure");
    if (ccrnomaSolver.available) {
      makeLive(JSON.parse(holder.querySelector("script").textContent), figure);
    } else {
      const textContent =
        "This is the built figure. It has no controls here, and takes no setting from the " +
        "address, because this browser has WebAssembly or workers turned off.";
      figure.prepend(element("p", { className: "ccr-status", textContent }));
    }
  }
})();
