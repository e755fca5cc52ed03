import js from "@eslint/js";
import globals from "globals";

// The scripts find one another through these globals, since a page opened from a file has no modules.
const shared = { Plotly: "readonly", ccrnomaLegend: "readonly", ccrnomaPanels: "readonly" };

export default [js.configs.recommended, { languageOptions: { globals: { ...globals.browser, ...shared } } }];
