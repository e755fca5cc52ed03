// Connects each figure's controls to its precomputed views, so that no kernel is needed.
for (const figure of document.querySelectorAll(".ccr-figure")) {
  if (figure.ccrDraw) continue; // on Colab, each figure brings a copy of this script
  const { states, pool } = JSON.parse(figure.querySelector("script").textContent);
  const root = figure.querySelector(".ccr-view");
  const draw = ccrnomaPanels(root, root.dataset.alt, { lazy: true });
  figure.ccrDraw = draw; // for a script that computes the figure anew

  const expand = (index) => {
    const part = pool[index];
    if (part?.list) return part.list.map(expand);
    if (!part?.object) return part;
    return Object.fromEntries(Object.entries(part.object).map(([key, i]) => [key, expand(i)]));
  };

  let shownState;
  const update = () => {
    let state = 0;
    const controls = [...figure.querySelectorAll(".ccr-control")];
    for (const control of controls) {
      const labels = JSON.parse(control.dataset.labels);
      const input = control.querySelector("input[type=range], input:checked");
      state = state * labels.length + Number(input.value);
      if (input.type === "range") {
        control.querySelector("output").textContent = labels[input.value];
        input.setAttribute("aria-valuetext", labels[input.value]);
      }
    }
    // A control is off while all its positions show the same view.
    let stride = 1;
    for (const control of controls.reverse()) {
      const labels = JSON.parse(control.dataset.labels);
      const first = state - (Math.floor(state / stride) % labels.length) * stride;
      const isIdle = labels.every((_, i) => states[first + i * stride] === states[state]);
      for (const input of control.querySelectorAll("input")) input.disabled = isIdle;
      stride *= labels.length;
    }
    if (state === shownState) return;
    shownState = state;
    figure.ccrView = expand(states[state]);
    draw(figure.ccrView);
  };
  figure.querySelector(".ccr-controls")?.addEventListener("input", update);
  // After Back or a reload, the browser puts the controls back late, and sends no input event.
  addEventListener("pageshow", () => setTimeout(update));
  update();
}
