// What every page needs beside its theme: formulas, named folds, drawers that close, and printing.
(() => {
  const html = document.documentElement;

  // MathJax holds the page for a while, so the figures on the first screen go before it.
  addEventListener("DOMContentLoaded", async () => {
    const waiting = document.querySelector("script[type='text/plain'][src*='tex-svg']");
    if (!waiting) return;
    window.MathJax.options.menuOptions = { settings: { inTabOrder: false } };
    window.MathJax.startup = {
      pageReady: () => window.MathJax.startup.defaultPageReady().then(watchWideFormulas),
    };
    for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
    waiting.replaceWith(Object.assign(document.createElement("script"), { src: waiting.src }));
  });

  // Only a formula that scrolls is a Tab stop, so that the arrow keys can reach its end.
  function watchWideFormulas() {
    const widths = new ResizeObserver((changes) => {
      for (const { target: formula } of changes) {
        const isWide = formula.scrollWidth > formula.clientWidth;
        formula.tabIndex = isWide ? 0 : -1;
        formula.role = isWide ? "group" : null;
        formula.ariaLabel = isWide ? "Wide formula" : null;
      }
    });
    for (const formula of document.querySelectorAll("div.math")) widths.observe(formula);
  }

  // A chapter has many folds called Code or Solution, so a screen reader is told whose each is.
  function foldName(label, summary, { section, exercise }) {
    const cell = summary.closest(".cell");
    if (exercise) return `${label}${cell ? " in code" : ""}, exercise ${exercise}`;
    if (label !== "Code") return label;
    const has = (selector) => cell.querySelector(`.cell_output ${selector}`);
    const output = has(":is(figure, [data-live])") ? "figure" : has("table") ? "table" : "text";
    return `Code of the ${output} in “${section}”`;
  }

  const [place, names] = [{}, []];
  const FOLDS = "section > details > summary, details.hide > summary";
  for (const part of document.querySelectorAll(`article :is(h1, h2, h3, p > strong, ${FOLDS})`)) {
    if (part.matches("strong")) {
      place.exercise = part.textContent.match(/^(\d+)\.$/)?.[1] ?? place.exercise;
    } else if (part.matches("summary")) {
      const name = foldName((part.querySelector("p") ?? part).textContent.trim(), part, place);
      names.push(name);
      const count = names.filter((each) => each === name).length;
      part.ariaLabel = count > 1 ? `${name}, number ${count}` : name;
    } else {
      Object.assign(place, { section: part.textContent.replace(/#$/, ""), exercise: null });
    }
  }

  // On a phone the contents are in a dialog, which the theme leaves open over the chosen section.
  document.addEventListener("click", ({ target }) => {
    target.closest?.("dialog[id$='sidebar-modal'] a[href]")?.closest("dialog").close();
  });

  // Paper is white. Figures redraw on the same event, after this.
  let screenTheme = null;
  addEventListener("beforeprint", () => {
    screenTheme ??= html.dataset.theme;
    html.dataset.theme = "light";
    html.classList.add("ccr-printing");
  });
  addEventListener("afterprint", () => {
    html.classList.remove("ccr-printing");
    html.dataset.theme = screenTheme ?? html.dataset.theme;
    screenTheme = null;
  });
})();
