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
    let awaited = []; // downloads whose run has not ended: {name, job, nDrops}
    let redraw = { timer: null, notBeforeMs: 0 };

    const nAwaited = () => Math.max(0, ...awaited.filter((each) => each.job === job).map((each) => each.nDrops));
    const dropsAtHand = () => (job?.key === Job.keyOf(run) ? job.drops.slice(0, run.n_drops) : []);

    function addButton(row, textContent, onclick) {
      return row.appendChild(element("button", { type: "button", textContent, onclick }));
    }
    const keeping = element("div", { className: "ccr-buttons ccr-downloads" });
    figure.querySelector(".ccr-view").after(keeping);
    function addDownload(label, extension, type, write) {
      return addButton(keeping, `Download ${label}`, async () => {
        const name = `${study.name}.${extension}`;
        try {
          const text = await write(name);
          if (!text) return;
          ccrnomaStudyFiles.save(name, type, text);
          saved.textContent = `Saved ${name}.`;
        } catch (error) {
          form.showError(`Not saved: ${error.message}`);
        }
      });
    }
    const stop = addButton(form.buttons, "Stop", stopAll);
    const downloads = [
      addDownload("CSV", "csv", "text/csv", writeTable),
      addDownload("figure", "svg", "image/svg+xml", writeFigure),
      addDownload("Python", "py", "text/x-python", writePython),
    ];
    const saved = keeping.appendChild(element("span", { role: "status" }));
    const saving = keeping.appendChild(element("b"));

    // The controls and the address then ask for the drops that are drawn.
    function stopAll() {
      const isCutShort = job?.isRunning && !form.isAtStart && job.drops.length < run.n_drops;
      for (const each of [job, ...awaited.map((download) => download.job)]) each?.stopAt(each.drops.length);
      if (isCutShort) {
        const nAsked = run.n_drops;
        form.set({ n_drops: job.nWanted });
        run.n_drops_before_stop = nAsked;
      } else if (job) showNews();
    }

    function tell(headline, text, { isBusy = false } = {}) {
      progress.textContent = `${headline} `;
      if (remark.textContent !== text) remark.textContent = text;
      stop.disabled = !job?.isRunning && !awaited.length;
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
      const nAsked = run.n_drops_before_stop ?? run.n_drops;
      const share = `${count(nDrops)} of ${dropsText(nAsked)}.`;
      const isStopped = !job.isRunning && nDrops < nAsked;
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

    // A run that a download waits for goes on, unseen.
    function leaveJob() {
      if (nAwaited()) job = null;
      else job?.end();
    }

    function compute() {
      if (job?.serves(run)) {
        job.stopAt(Math.max(run.n_drops, nAwaited()));
        showNews();
        return;
      }
      leaveJob();
      const started = new Job(run, () => {
        tellAwaited();
        if (job === started) showNews();
      });
      job = started;
    }

    function follow() {
      clearTimeout(redraw.timer);
      redraw = { timer: null, notBeforeMs: 0 };
      try {
        run = runOf(study, form);
      } catch (error) {
        run = null;
        leaveJob();
        showBuilt("Not computed.", "The figure shows the built setting, not that of the controls.");
        throw error;
      } finally {
        for (const button of downloads) button.disabled = !run;
      }
      if (form.isAtStart) {
        leaveJob();
        showStart();
        return;
      }
      figure.classList.add("ccr-moved", "ccr-stale");
      for (const mark of marks) mark.hidden = false;
      compute();
      tellProgress(dropsAtHand().length);
      figure.dataset.state = "running";
    }

    function tellAwaited() {
      const texts = awaited.map(
        ({ name, job: { drops }, nDrops }) => `${name}: ${count(drops.length)} of ${dropsText(nDrops)}.`,
      );
      saving.textContent = texts.join(" ");
      stop.disabled = !job?.isRunning && !awaited.length;
    }

    // The drops of the present run once it has ended, whatever moves meanwhile. A second press gets none.
    async function finalDrops(name) {
      const download = { name, job, nDrops: run.n_drops };
      if (awaited.some((each) => each.name === name && each.job === job && each.nDrops === run.n_drops)) return [];
      awaited.push(download);
      saved.textContent = "The file is saved when its run ends, even if you move a control. Stop saves it now.";
      tellAwaited();
      await job.ended;
      awaited = awaited.filter((each) => each !== download);
      saved.textContent = "";
      tellAwaited();
      if (download.job.error) throw download.job.error;
      return download.job.drops.slice(0, download.nDrops);
    }

    async function writeTable(name) {
      const asked = run;
      if (form.isAtStart) {
        compute();
        tellProgress(dropsAtHand().length);
      }
      const drops = await finalDrops(name);
      return drops.length ? ccrnomaStudyFiles.csv(study, asked, drops) : null;
    }

    async function writeFigure(name) {
      const asked = run;
      const reference = study.look.schemes[run.reference].short_label;
      const estimate = run.schemes.length > 1 ? `a paired difference from “${reference}”` : "the mean";
      const readings = ["seed", "unsolved", "pairing"].map(form.textOf).join("; ");
      const footer = `A band is the 95% interval of ${estimate}. ${readings}.`;
      if (form.isAtStart) return ccrnomaStudyFiles.svg(builtView, footer, study.look);
      const drops = await finalDrops(name);
      if (!drops.length) return null;
      return ccrnomaStudyFiles.svg(ccrnomaStudyView(study, asked, drops), footer, study.look);
    }

    function writePython() {
      return ccrnomaStudyFiles.python(study, run);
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
