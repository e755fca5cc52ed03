// What every page needs beside its theme: formulas, drawers that close, and printing.
(() => {
  const html = document.documentElement;

  // MathJax holds the page for a while, so the figures on the first screen go before it.
  addEventListener("DOMContentLoaded", async () => {
    const waiting = document.querySelector("script[type='text/plain'][src*='tex-svg']");
    if (!waiting) return;
    for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
    waiting.replaceWith(Object.assign(document.createElement("script"), { src: waiting.src }));
  });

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
