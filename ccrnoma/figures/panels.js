// Draws a view (a line of text and plotly panels), on the site and in JupyterLab alike.
globalThis.ccrnomaPanels = function (root, alt) {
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

  function draw() {
    if (!view) return;
    note.innerHTML = view.note;
    legend.show(view.panels.filter(sharesLegend).flatMap((panel) => panel.data));
    while (grid.children.length > view.panels.length) {
      Plotly.purge(grid.lastChild.lastChild);
      grid.lastChild.remove();
    }
    while (grid.children.length < view.panels.length) {
      const cell = add(grid, "ccr-panel");
      add(cell, "ccr-title");
      add(cell, "ccr-plot");
    }
    view.panels.forEach((panel, i) => {
      grid.children[i].classList.toggle("ccr-wide", panel.layout.meta === "wide");
    });
    if (!root.clientWidth) return; // folded away: the observer below draws it once it opens
    const ink = getComputedStyle(root).color;
    const widths = [...grid.children].map((cell) => cell.clientWidth);
    view.panels.forEach((panel, i) => {
      const [title, plot] = grid.children[i].children;
      const text = JSON.stringify(panel).replaceAll(INK, ink);
      const state = [text, widths[i], ...legend.hidden].join();
      if (plot.drawn === (plot.drawn = state)) return;
      const { data, layout } = JSON.parse(text);
      if (sharesLegend(panel)) {
        layout.showlegend = false;
        for (const trace of data) trace.visible = !legend.hidden.has(trace.legendgroup);
      }
      // An HTML title wraps on a phone, where plotly's would be cut off.
      const heading = (layout.title?.text ?? "").replaceAll(" = ", "\u00a0=\u00a0");
      title.innerHTML = heading.replace(/<(?!\/?(sub|sup|i|b|br)>)/g, "&lt;");
      delete layout.title;
      const top = layout.annotations?.some((a) => a.yref === "paper" && a.y >= 1) ? 28 : 10;
      layout.margin = { t: top, ...layout.margin };
      layout.width = widths[i];
      if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // let a finger scroll
      Plotly.react(plot, data, layout, CONFIG);
    });
  }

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

globalThis.ccrnomaPanels.plotly = async () => Plotly;
