import js from "@eslint/js";
import globals from "globals";

// A page opened from a file has no modules, so the scripts find one another through globals.
const shared = { Plotly: "readonly", ccrnomaLegend: "readonly", ccrnomaPanels: "readonly" };

export default [
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.browser, ...shared } } },
  { files: ["**/page_solver/*.js"], languageOptions: { sourceType: "script" } },
];
