function runScript(source) {
  const src = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
  return new Promise((onload, onerror) =>
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror })),
  );
}

export default {
  async render({ model, el }) {
    const carrier = (name) => model.widget_manager.get_model(model.get(name));
    const [library, view] = await Promise.all([carrier("library_id"), carrier("view_id")]);
    await (globalThis.ccrnomaPlotly ??= runScript(library.get("value")));

    const root = el.appendChild(document.createElement("div"));
    root.className = "ccr-view";
    root.style.color = "var(--jp-ui-font-color1)";
    const draw = globalThis.ccrnomaPanels(root, model.get("alt"));
    // Of the views that queue up while the browser is busy, only the last is drawn.
    let timer;
    const update = () => {
      clearTimeout(timer);
      timer = setTimeout(() => draw(JSON.parse(view.get("value"))));
    };
    const echo = (message) => view.send(message); // see LiveFigure.button
    view.on("change:value", update).on("msg:custom", echo);
    update();
    return () => view.off("change:value", update).off("msg:custom", echo);
  },
};
