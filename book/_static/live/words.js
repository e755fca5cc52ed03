// Settings in the words and units of their controls, as `Setting` in declarations.py writes them.
// A `setting` is an entry of a form's `settings`, from page_form.py.
globalThis.ccrnomaWords = (() => {
  const SHOWN_IN = { s: [1e6, "µs"], Hz: [1e-6, "MHz"] };

  // Python's format "g".
  function general(value) {
    const [digits, exponent] = value.toExponential(5).split("e").map(Number);
    if (exponent >= -4 && exponent < 6) return String(Number(value.toPrecision(6)));
    return `${digits}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
  }

  function valueText({ unit = "" }, value) {
    if (typeof value === "boolean") return value ? "yes" : "no";
    if (value === null || typeof value === "string") return value ?? "none";
    if (unit === "W" && value > 0) return `${general(+(10 * Math.log10(value) + 30).toFixed(2))} dBm`;
    const [scale, shownUnit] = SHOWN_IN[unit] ?? [1, unit];
    const numbers = (each) => (Array.isArray(each) ? `(${each.map(numbers).join(", ")})` : general(each * scale));
    return `${numbers(value)} ${shownUnit}`.trim();
  }

  const text = (setting, value) => `${setting.words} = ${valueText(setting, value)}`;

  return { general, valueText, text };
})();
