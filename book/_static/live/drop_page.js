/* global ccrnomaForm, ccrnomaSolver */
// Joins a figure of page_drop.py to its form and to the solver.
//
//   const form = ccrnomaDropPage(figure, built, view, (form, scenario) => moreOfTheScenario);
//
// The form is null where the solver cannot run. The built drop then stands, with a note.
globalThis.ccrnomaDropPage = function (figure, built, view, moreOfTheScenario = () => ({})) {
  const controls = figure.querySelector(".ccr-drop-controls");
  view.show(built.request.scenario, built.result);
  if (!ccrnomaSolver.available) {
    const unused = location.search ? " The setting in the address is not applied." : "";
    controls.classList.add("ccr-drop-still");
    controls.textContent = `A still picture: moving it needs WebAssembly, which is off.${unused}`;
    return null;
  }

  // One solve is in flight at a time, and of the moves made meanwhile only the newest follows.
  async function follow() {
    if (figure.ariaBusy === "true") return;
    figure.ariaBusy = "true";
    let values;
    while (values !== form.values) {
      values = form.values;
      try {
        const scenario = form.scenario(built.request.scenario);
        Object.assign(scenario, moreOfTheScenario(form, scenario));
        const request = { ...built.request, scenario, seed: values.seed };
        if (values.scheme) request.schemes = [values.scheme];
        form.disableIdle([scenario], request.schemes);
        view.show(scenario, await ccrnomaSolver.solveDrop(request));
        figure.classList.remove("ccr-stale");
      } catch (problem) {
        if (values === form.values) form.showError(`Not solved: ${problem.message}`);
        figure.classList.add("ccr-stale");
      }
    }
    figure.ariaBusy = "false";
  }

  const form = ccrnomaForm(controls, built.form, follow);
  if (form.isAtStart) {
    form.disableIdle([built.request.scenario], built.request.schemes);
    // Start the worker before the first move, and find out whether it can run.
    ccrnomaSolver
      .solveDrop(built.request)
      .catch((problem) => form.showError(`The solver did not start: ${problem.message}`));
  }
  return form;
};
