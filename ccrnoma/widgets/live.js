export default {
  render({ model, el }) {
    const root = el.appendChild(document.createElement("div"));
    root.className = "ccr-view";
    root.style.color = "var(--jp-ui-font-color1)";
    const draw = globalThis.ccrnomaPanels(root, model.get("alt"));
    const update = () => draw(JSON.parse(model.get("view")));
    model.on("change:view", update);
    update();
  },
};
