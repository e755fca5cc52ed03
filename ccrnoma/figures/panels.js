// Draws a view (a line of text and plotly panels), on the site and in JupyterLab alike.
// With `lazy`, the plots keep their room empty until they come near the screen or are printed.
globalThis.ccrnomaPanels = function (root, alt, { lazy = false } = {}) {
  const INK = "#767d88"; // as in theme.py
  const CONFIG = { displayModeBar: false, typesetMath: false };
  const add = (parent, className) =>
    parent.appendChild(Object.assign(document.createElement("div"), { className }));
  const note = add(root, "ccr-note");
  const legend = ccrnomaLegend(add(root, "ccr-legend"), () => draw());
  const sharesLegend = (panel) => panel.layout.meta === "shared-legend"; // as in theme.py
  const grid = add(root, "ccr-panels");
  note.setAttribute("aria-live", "polite");
  grid.setAttribute("role", "img");
  grid.setAttribute("aria-label", alt);
  let view = null;
  let isWanted = !lazy;

  function draw() {
    if (!view) return;
    note.innerHTML = view.note;
    legend.show(view.panels.filter(sharesLegend).flatMap((panel) => panel.data));
    while (grid.children.length > view.panels.length) {
      globalThis.Plotly?.purge(grid.lastChild.lastChild);
      grid.lastChild.remove();
    }
    while (grid.children.length < view.panels.length) {
      const cell = add(grid, "ccr-panel");
      add(cell, "ccr-title");
      add(cell, "ccr-plot");
    }
    view.panels.forEach(({ layout }, i) => {
      const [title, plot] = grid.children[i].children;
      for (const size of ["wide", "small"]) grid.children[i].classList.toggle(`ccr-${size}`, layout.meta === size);
      // An HTML title wraps on a phone, where plotly's would be cut off.
      const heading = (layout.title?.text ?? "").replaceAll(" = ", "\u00a0=\u00a0");
      title.innerHTML = heading.replace(/<(?!\/?(sub|sup|i|b|br)>)/g, "&lt;");
      plot.style.minHeight = `${layout.height}px`;
    });
    // Where it is folded away, the ResizeObserver draws it once it opens.
    if (isWanted && globalThis.Plotly && root.clientWidth) drawPlots();
  }

  function drawPlots() {
    const ink = getComputedStyle(root).color;
    const widths = [...grid.children].map((cell) => cell.clientWidth);
    view.panels.forEach((panel, i) => {
      const plot = grid.children[i].lastChild;
      const text = JSON.stringify(panel).replaceAll(INK, ink);
      const state = [text, widths[i], ...legend.hidden].join();
      if (plot.drawn === (plot.drawn = state)) return;
      const { data, layout } = JSON.parse(text);
      if (sharesLegend(panel)) {
        layout.showlegend = false;
        for (const trace of data) trace.visible = !legend.hidden.has(trace.legendgroup);
      }
      delete layout.title;
      const top = layout.annotations?.some((a) => a.yref === "paper" && a.y >= 1) ? 28 : 10;
      layout.margin = { t: top, ...layout.margin };
      layout.width = widths[i];
      if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // let a finger scroll
      Plotly.react(plot, data, layout, CONFIG);
    });
  }

  const want = () => {
    isWanted = true;
    draw();
  };
  if (lazy) {
    const nearness = new IntersectionObserver(
      (entries) => !isWanted && entries.some((entry) => entry.isIntersecting) && want(),
      { rootMargin: "50% 0px" },
    );
    ccrnomaPanels.plotly().then(() => nearness.observe(root));
  } else if (!globalThis.Plotly) {
    ccrnomaPanels.plotly().then(draw);
  }
  addEventListener("beforeprint", want); // by now the page has the paper's width and colours

  let width = 0;
  new ResizeObserver(() => {
    if (width !== (width = root.clientWidth)) requestAnimationFrame(draw);
  }).observe(root);
  const themeWatch = new MutationObserver(draw);
  themeWatch.observe(document.documentElement, { attributeFilter: ["data-theme"] });
  themeWatch.observe(document.body, { attributeFilter: ["data-jp-theme-name"] });
  return (next) => {
    view = next;
    draw();
  };
};

// On the site plotly is a deferred script that comes last, so that the rest need not wait for it.
globalThis.ccrnomaPanels.plotly = async () => {
  if (!globalThis.Plotly) await new Promise((done) => addEventListener("DOMContentLoaded", done));
  return Plotly;
};
