// What a reader takes away from a study in the page: its table, its figure and its Python.
/* global ccrnomaSolver, ccrnomaWords */
globalThis.ccrnomaStudyFiles = (() => {
  function cell(value) {
    if (typeof value === "boolean") return value ? "True" : "False";
    if (typeof value === "number") return Number.isNaN(value) ? "" : String(value);
    const text = (value ?? "").replace(/^\s*[=+\-@]/, "'$&"); // or a spreadsheet would run it
    return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  }

  // Python's repr of a setting's value.
  function repr(value, isWhole = false) {
    if (Array.isArray(value)) return `(${value.map((each) => repr(each)).join(", ")}${value.length === 1 ? "," : ""})`;
    if (typeof value !== "number" || isWhole) return literal(value).replaceAll('"', "'");
    if (value && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e16)) {
      return value.toExponential().replace(/(?<=e[+-])\d$/, "0$&");
    }
    return Number.isInteger(value) ? `${value}.0` : String(value);
  }

  function csv(study, run, drops) {
    const changesText = (name) =>
      Object.entries(run.changes[name])
        .map(([setting, value]) => `${setting}=${repr(value, study.form.settings[setting].type === "whole")}`)
        .join(", ");
    const changed = Object.keys(run.changes).some(changesText) ? ["changed_settings"] : [];
    const results = [...ccrnomaSolver.columns, ...study.measured, ...changed];
    const columns = [...new Set([...Object.keys(run.points[0].labels), ...results])];
    const lines = run.points.flatMap(({ labels }, p) => {
      const ofPoint = { ...labels, changed_settings: changesText(labels.scenario) };
      const line = (row) => columns.map((name) => cell(ofPoint[name] ?? row[name])).join();
      return drops.flatMap((drop) => drop[p].map(line));
    });
    return `${[columns.join(), ...lines].join("\n")}\n`;
  }

  function literal(value) {
    if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
    if (typeof value === "boolean") return value ? "True" : "False";
    return value === null || value === "none" ? "None" : JSON.stringify(value);
  }

  function python(study, run) {
    const scenarios = Object.entries(run.changes).flatMap(([name, changes]) => {
      const keywords = Object.entries(changes).map(([key, value]) => `, ${key}=${literal(value)}`);
      const inWords = Object.entries(changes).map(
        ([key, value]) => `# ${ccrnomaWords.text(study.form.settings[key], value)}`,
      );
      return [...inWords, `"${name}": Scenario.preset("${name}"${keywords.join("")}),`];
    });
    const sweep = study.sweep.map(({ parameter, settings }) => {
      const key = settings.map(literal).join(", ");
      return `${settings.length > 1 ? `(${key})` : key}: ${literal(run.sweep[parameter])}`;
    });
    const pairing = `\n        options={"random-pairing": {"pairing": "${run.pairing}"}},`;
    const metrics = study.measured.length ? `\n        metrics=${literal(study.measured)},` : "";
    return `"""Repeat a run of the page ${study.name}.html, and write its table and its figure.

To add SCA, which is slow, put "sca" among the schemes and give run_study
sample={"sca": {"n_points": 3, "n_drops": 16}}.
"""

from ccrnoma import Scenario, run_study
from ccrnoma.figures.comparison import comparison_view
from ccrnoma.figures.export import save_figure
from ccrnoma.study import save_table

if __name__ == "__main__":
    table = run_study(
        {
            ${scenarios.join("\n            ")}
        },
        sweep={${sweep.join(", ")}},
        schemes=${literal(run.schemes)},${run.schemes.includes("random-pairing") ? pairing : ""}${metrics}
        n_drops=${run.n_drops},
        seed=${run.seed},
    )
    view = comparison_view(
        table,
        x="${study.sweep.at(-1).settings[0]}",
        metrics=${literal(study.metrics)},
        arrows_at=${literal(study.arrows_at)},
        unsolved="${run.unsolved}",
        throughput="${run.throughput}",
    )
    print("Wrote", save_table(table, "${study.name}_python.csv"))
    print("Wrote", save_figure(view, "${study.name}_python.pdf"))
`;
  }

  const PANEL_PX = { width: 440, height: 300 };
  const [MARGIN_PX, LINE_PX, SWATCH_PX] = [16, 18, 42];
  const FONT = "Helvetica, Arial, sans-serif";
  const plainText = (markup) =>
    new DOMParser().parseFromString(markup, "text/html").body.textContent;

  function widthPx(text, weight = "normal") {
    const context = document.createElement("canvas").getContext("2d");
    context.font = `${weight} 13px ${FONT}`;
    return 1.05 * context.measureText(text).width; // a viewer's font may be a little wider
  }

  function addShape(parent, tag, attributes) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return parent.appendChild(element);
  }

  // This and addLegend draw downwards from `y`, and return where they end.
  function addText(sheet, text, { x, y, width, weight = "normal" }) {
    const lines = [];
    for (const word of text.replaceAll(" = ", "\u00a0=\u00a0").split(" ").filter(Boolean)) {
      const longer = `${lines.at(-1)} ${word}`;
      if (lines.length && widthPx(longer, weight) <= width) lines[lines.length - 1] = longer;
      else lines.push(word);
    }
    lines.forEach((line, i) => {
      const place = { x, y: y + 13 + i * LINE_PX, "font-weight": weight };
      addShape(sheet, "text", place).textContent = line;
    });
    return y + lines.length * LINE_PX;
  }

  function addLegend(sheet, panels, { x, y, width }) {
    const box = document.createElement("div");
    ccrnomaLegend(box, () => {}).show(panels.flatMap((panel) => panel.data));
    let used = 0;
    for (const entry of box.children) {
      const entryPx = SWATCH_PX + widthPx(entry.textContent);
      if (used && used + entryPx > width) [used, y] = [0, y + LINE_PX];
      const swatch = addShape(sheet, "g", { transform: `translate(${x + used} ${y + 2})` });
      swatch.append(...entry.querySelector("svg").children);
      addText(sheet, entry.textContent, { x: x + used + SWATCH_PX, y, width });
      used += entryPx + MARGIN_PX;
    }
    return y + LINE_PX;
  }

  async function plotSvg(panel, look) {
    const { data, layout } = JSON.parse(JSON.stringify(panel).replaceAll(look.ink, look.print_ink));
    Object.assign(layout, { title: {}, showlegend: false }); // the sheet has both
    Object.assign(layout, { margin: { t: 10 }, font: { family: FONT } });
    const plotly = await ccrnomaPanels.plotly();
    const url = await plotly.toImage({ data, layout }, { format: "svg", ...PANEL_PX });
    const markup = decodeURIComponent(url.slice(url.indexOf(",") + 1));
    return new DOMParser().parseFromString(markup, "image/svg+xml").documentElement;
  }

  // One sheet of white paper: the legend, the titled panels two abreast, and the notes.
  async function svg({ note, panels }, footer, look) {
    const width = 2 * PANEL_PX.width + MARGIN_PX;
    const style = { "font-family": FONT, "font-size": 13, fill: look.print_ink };
    const sheet = addShape(document.createDocumentFragment(), "svg", style);
    addShape(sheet, "rect", { width: "100%", height: "100%", fill: "white" });
    let y = addLegend(sheet, panels, { x: MARGIN_PX, y: MARGIN_PX, width }) + MARGIN_PX;
    for (let first = 0; first < panels.length; first += 2) {
      const row = panels.slice(first, first + 2);
      const left = (column) => MARGIN_PX + column * (PANEL_PX.width + MARGIN_PX);
      const titleEnds = row.map(({ layout }, column) => {
        const [heading, support] = layout.title.text.split("<br>").map(plainText);
        const place = { x: left(column), width: PANEL_PX.width };
        const below = addText(sheet, heading, { ...place, y, weight: "bold" });
        return addText(sheet, support, { ...place, y: below });
      });
      y = Math.max(...titleEnds);
      for (const [column, panel] of row.entries()) {
        const group = addShape(sheet, "g", { transform: `translate(${left(column)} ${y})` });
        group.append(...(await plotSvg(panel, look)).children);
      }
      y += PANEL_PX.height + MARGIN_PX;
    }
    y = addText(sheet, `${footer} ${plainText(note)}`, { x: MARGIN_PX, y, width });
    const size = [width + 2 * MARGIN_PX, y + MARGIN_PX];
    sheet.setAttribute("width", size[0]);
    sheet.setAttribute("height", size[1]);
    sheet.setAttribute("viewBox", `0 0 ${size.join(" ")}`);
    return new XMLSerializer().serializeToString(sheet);
  }

  function save(name, type, text) {
    const href = URL.createObjectURL(new Blob([text], { type }));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  return { csv, python, svg, save };
})();
