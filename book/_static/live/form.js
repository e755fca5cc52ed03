// A live page's controls, kept in step with its address. page_form.py writes the description.
//
//   const form = ccrnomaForm(element, description, (values) => { ... });
//
// The callback follows every move, Reset and Back, and runs once just after this call if the address
// changes a setting. `values` has each control's value by name, and any other Scenario setting
// that the address gives. If the callback throws or rejects, the message is shown as text.
// An address with a bad value is refused whole, and the controls stay at their start. Its errors
// use the address's names, and all others the controls' words.
//
//   form.values, form.isAtStart
//   form.set({name: value})    moves controls from a script, as a reader would
//   form.scenario(base, more)  `base` (all of Scenario's fields) with the form's settings and then
//                              `more`; throws if they do not fit together
//   form.disableIdle(scenarios, schemes)  disables the controls that act on none of these
//   form.idle(scenarios)       by setting, why it acts in none of them, whatever the scheme
//   form.textOf(name)          a value as its control reads, after its label
//   form.showError(text)       until the next move
//   form.buttons               the row that holds Reset, for buttons of your own
/* global ccrnomaWords */
globalThis.ccrnomaForm = (() => {
  const FLAGS = new Map([
    ...["true", "yes", "on", "1"].map((word) => [word, true]),
    ...["false", "no", "off", "0"].map((word) => [word, false]),
  ]);
  const NOT_OURS = /^(highlight|utm_\w+|fbclid|gclid)$/; // added by the search and by other sites
  const ADDRESS_PAUSE_MS = 350; // Safari refuses over 100 changes of address in 30 s

  const add = (parent, tag, properties = {}) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const wattsOf = (dbm) => 10 ** ((dbm - 30) / 10);
  const quoted = (text) => `"${text.length > 40 ? `${text.slice(0, 40)}…` : text}"`;
  const limitText = (limit) =>
    Math.abs(limit) < 1e10 ? limit.toLocaleString("en") : limit.toExponential();

  function parse(name, typed, rule) {
    const text = typed.trim();
    const refuse = (wanted) => {
      throw new Error(`${name} must be ${wanted}, not ${quoted(text)}.`);
    };
    if (rule.none && /^(none|null)$/i.test(text)) return rule.none;
    if (rule.type === "list") return parseList(name, text, rule);
    if (rule.type === "flag") return FLAGS.get(text.toLowerCase()) ?? refuse("true or false");
    if (rule.type === "choice") {
      const { refused = {} } = rule;
      if (Object.hasOwn(refused, text)) throw new Error(`${text} ${refused[text]}.`);
      const option = rule.options.find((each) => String(each) === text);
      return option ?? refuse(`one of ${rule.options.join(", ")}`);
    }
    const plain = text.replace("−", "-");
    const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
    const isWhole = rule.type === "whole";
    const fits = (rule.above_zero ? value > 0 : value >= rule.low) && value <= rule.high;
    if (fits && (!isWhole || Number.isInteger(value))) return value + 0;
    const from = rule.above_zero ? "above 0, up" : `from ${limitText(rule.low)}`;
    const where = isWhole && value > rule.high ? " in this page" : "";
    return refuse(`a ${isWhole ? "whole " : ""}number ${from} to ${limitText(rule.high)}${where}`);
  }

  function parseList(name, text, { item, longest, repeats }) {
    const inner = text.replace(/^\[(.*)\]$/, "$1").replace(/,\s*$/, "").trim();
    if (!inner) throw new Error(`${name} needs at least one value.`);
    const separator = /\s*[,;]\s*|\s+/g;
    // "0,1 0,5" and "0,1, 0,5" mean two numbers to someone who writes decimal commas.
    const kinds = new Set(inner.match(separator)?.map((each) => each.trim()));
    if (kinds.size > 1 || /^\d+,\d+(, +\d+,\d+)+$/.test(inner)) {
      throw new Error(`${name} mixes separators: write decimal points, and commas between values.`);
    }
    const parts = inner.split(separator);
    if (parts.length > longest) {
      throw new Error(`${name} takes at most ${longest} values in this page, not ${parts.length}.`);
    }
    const items = parts.map((part) => parse(name, part, item));
    if (!repeats && new Set(items).size < items.length) {
      throw new Error(`${name} holds a value twice.`);
    }
    return items;
  }

  function parsePerUser(name, text, item) {
    const each = parseList(name, text, { item, longest: 16, repeats: true });
    return each.length > 1 ? each : each[0];
  }

  function readAddress({ controls, settings, refused, as_preset }) {
    const given = {};
    const unknown = [];
    for (const [name, text] of new URLSearchParams(location.search)) {
      const control = controls.find((each) => each.name === name);
      const rule = control?.rule ?? (Object.hasOwn(settings, name) ? settings[name] : null);
      if (Object.hasOwn(refused, name)) throw new Error(`${name}: ${refused[name]}.`);
      if (Object.hasOwn(given, name)) throw new Error(`${name} is given twice.`);
      if (!rule) {
        if (!NOT_OURS.test(name)) unknown.push(quoted(name));
      } else if (control?.values?.includes(as_preset) && [as_preset, "None"].includes(text)) {
        given[name] = as_preset;
      } else {
        given[name] = (rule.per ? parsePerUser : parse)(name, text, rule);
      }
      if (control?.kind === "ticks" && !same(given[name], control.start)) {
        given[name] = control.values.filter((each) => given[name].includes(each));
      }
    }
    // A budget has one control, in watts.
    for (const [name, { stands_for }] of Object.entries(settings)) {
      if (!stands_for || !(name in given) || controls.some((each) => each.name === name)) continue;
      const watts = wattsOf(given[name]);
      if (!(Math.abs((given[stands_for] ??= watts) - watts) <= 1e-9 * watts)) {
        throw new Error(`${name} and ${stands_for} disagree: give only one.`);
      }
      delete given[name];
    }
    return { given, unknown };
  }

  function addressWriter() {
    let waiting = null;
    let timer = null;
    function flush() {
      if (waiting === null) return;
      history.replaceState(history.state, "", location.pathname + waiting + location.hash);
      waiting = null;
    }
    function pause() {
      timer = waiting === null ? null : setTimeout(pause, ADDRESS_PAUSE_MS);
      flush();
    }
    document.addEventListener("click", flush, true); // before a link leaves the page
    addEventListener("popstate", () => (waiting = null)); // it was meant for the entry just left
    return (entries) => {
      const query = new URLSearchParams(entries).toString().replaceAll("%2C", ",");
      waiting = query && `?${query}`;
      if (timer === null) pause();
    };
  }

  // Each kind of control draws itself in `parent`, calls `move` with a function that gives its
  // new value, and returns a function that shows a value.
  function field(parent, label, tag, properties) {
    const box = add(parent, "label", { className: "ccr-field" });
    const title = add(box, "span", { innerHTML: label });
    const output = properties.type === "range" ? add(box, "output", { ariaHidden: true }) : null;
    const input = add(box, tag, { ...properties, ariaLabel: title.textContent });
    input.setAttribute("autocomplete", "off"); // or Back would restore a value behind our back
    return { box, input, output };
  }

  function slider(parent, { name, label, values, texts, rule }, move) {
    const { input, output } = field(parent, label, "input", { type: "range", name, min: 0 });
    const positions = values.map((value, i) => ({ value, text: texts[i] }));
    input.oninput = () => move(() => positions[input.value].value);
    return (value) => {
      if (!positions.some((each) => same(each.value, value))) {
        const above = positions.findIndex((each) => each.value > value);
        const text = ccrnomaWords.valueText(rule.item ?? rule, value);
        positions.splice(above < 0 ? positions.length : above, 0, { value, text });
      }
      input.max = positions.length - 1;
      input.value = positions.findIndex((each) => same(each.value, value));
      output.textContent = positions[input.value].text;
      input.setAttribute("aria-valuetext", output.textContent);
    };
  }

  function sliderForEach(parent, control, move) {
    const group = add(parent, "div", { className: "ccr-each" });
    let shown = [];
    let shows = [];
    return (items) => {
      if (items.length !== shown.length) {
        group.replaceChildren();
        shows = items.map((_, i) =>
          slider(group, { ...control, label: `${control.label} ${i + 1}` }, (read) =>
            move(() => shown.map((item, j) => (j === i ? read() : item))),
          ),
        );
      }
      shown = items;
      items.forEach((item, i) => shows[i](item));
    };
  }

  function menu(parent, { name, label, values, texts }, move) {
    const { input } = field(parent, label, "select", { name });
    input.append(...texts.map((text, i) => new Option(text, values[i])));
    input.onchange = () => move(() => values[input.selectedIndex]);
    return (value) => (input.selectedIndex = values.indexOf(value));
  }

  function textBox(parent, { name, label, rule }, move) {
    const { box, input } = field(parent, label, "input", { type: "text", name, spellcheck: false });
    box.classList.toggle("ccr-list", rule.type === "list");
    input.onchange = () => move(() => parse(`“${input.ariaLabel}”`, input.value, rule));
    return (value) => (input.value = [value].flat().join(", "));
  }

  function ticks(parent, { name, label, values, texts, start }, move) {
    const row = add(parent, "div", { className: "ccr-tick-row", role: "group" });
    row.ariaLabel = add(row, "span", { innerHTML: label }).textContent;
    const boxes = values.map((value, i) => {
      const item = add(row, "label");
      const box = add(item, "input", { type: "checkbox", name, value, autocomplete: "off" });
      item.append(texts[i]);
      return box;
    });
    row.onchange = () =>
      move(() => {
        const ticked = values.filter((_, i) => boxes[i].checked);
        if (!ticked.length) throw new Error(`“${row.ariaLabel}” needs at least one tick.`);
        return same([...ticked].sort(), [...start].sort()) ? start : ticked;
      });
    return (ticked) => boxes.forEach((box) => (box.checked = ticked.includes(box.value)));
  }

  const KINDS = { slider, sliders: sliderForEach, menu, text: textBox, ticks };

  // From values as a form holds them to fields as Scenario does.
  function fieldsOf(values, settings) {
    const fields = {};
    for (const [name, value] of Object.entries(values)) {
      const { none, places, stands_for } = settings[name];
      if (none && value === none) fields[name] = null;
      else if (stands_for) fields[stands_for] = wattsOf(value);
      else if (places) fields[name] = value.flatMap((x, i) => (i % 2 ? [] : [[x, value[i + 1]]]));
      else fields[name] = value;
    }
    return fields;
  }

  function checkTogether(scenario, { settings, only_for_drawn_users, goals_per_watt }) {
    const isChanged = (name) => scenario[name] !== settings[name].default;
    if (isChanged("bandwidth_hz") && !isChanged("delay_spread_s")) {
      throw new Error("bandwidth_hz has no effect without delay_spread_s.");
    }
    if (goals_per_watt.includes(scenario.goal) && !scenario.circuit_power_w) {
      const why = "without it the best ratio is at vanishing power";
      throw new Error(`The goal ${scenario.goal} needs “${settings.circuit_power_w.words}” above 0: ${why}.`);
    }
    for (const [name, positions] of Object.entries(only_for_drawn_users)) {
      if (isChanged(name) && positions.every(isChanged)) {
        throw new Error(`${name} has no effect on users placed by ${positions.join(" and ")}.`);
      }
    }
    for (const [name, { per, places, at_least }] of Object.entries(settings)) {
      const value = scenario[name];
      if (places && value && (value.length !== scenario[places] || value.flat().includes(undefined))) {
        throw new Error(`${name} needs x and y for each user: ${2 * scenario[places]} numbers.`);
      }
      if (per && Array.isArray(value) && value.length !== scenario[per]) {
        const wanted = `one value, or one for each user (${per} is ${scenario[per]})`;
        throw new Error(`${name} needs ${wanted}, not ${value.length}.`);
      }
      if (at_least && value < scenario[at_least]) {
        throw new Error(`${name} must be at least ${at_least}, ${scenario[at_least]}.`);
      }
    }
    return scenario;
  }

  // idle.reasons
  function idleReasons(rules, scenarios, schemes = [null]) {
    const holds = (rule, values) => Object.entries(rule.when).every(([name, at]) => at.includes(values[name]));
    const each = scenarios.flatMap((scenario) =>
      schemes.map((scheme) => {
        const holding = rules.filter((rule) => holds(rule, { ...scenario, scheme }));
        return Object.fromEntries(holding.flatMap((rule) => rule.settings.map((name) => [name, rule.reason])));
      }),
    );
    return Object.fromEntries(Object.entries(each[0]).filter(([name]) => each.every((here) => name in here)));
  }

  return function (element, description, onChange) {
    const { controls, settings, as_preset } = description;
    const start = Object.fromEntries(controls.map((each) => [each.name, each.start]));
    const root = add(element, "div", { className: "ccr-form" });
    const main = add(root, "div", { className: "ccr-fields" });
    const folds = new Map();
    for (const textContent of new Set(controls.map((each) => each.fold).filter(Boolean))) {
      const details = add(root, "details");
      const summary = add(details, "summary", { textContent });
      const fields = add(details, "div", { className: "ccr-fields" });
      // A form that stays on the screen has little room, and scrolls to what was opened.
      const reveal = () => details.open && root.scrollTo({ top: fields.offsetTop - 3 * summary.offsetHeight });
      summary.onclick = () => requestAnimationFrame(reveal);
      folds.set(textContent, fields);
    }
    const buttons = add(root, "div", { className: "ccr-buttons" });
    const reset = add(buttons, "button", { type: "button", textContent: "Reset" });
    const others = add(root, "p", { className: "ccr-others" });
    const error = add(root, "p", { className: "ccr-error", role: "alert" });
    const writeAddress = addressWriter();
    const showError = (text) => (error.textContent = text);
    const changedNames = () => Object.keys(values).filter((n) => !same(values[n], start[n]));
    let values = start;

    const shows = new Map();
    for (const control of controls.filter((each) => each.kind in KINDS)) {
      const move = (read) => {
        try {
          apply({ ...values, [control.name]: read() });
        } catch (problem) {
          showError(`Not applied: ${problem.message}`);
          if (control.kind === "ticks") show();
        }
      };
      shows.set(control.name, KINDS[control.kind](folds.get(control.fold) ?? main, control, move));
    }

    const isShown = (name) => controls.some((each) => each.name === name); // if only on a map
    const inWords = (message) =>
      message.replace(/[a-z]+(_[a-z]+)+/g, (name) =>
        shows.has(name) && name in settings ? `“${settings[name].words}”` : name,
      );

    function show() {
      for (const [name, showValue] of shows) showValue(values[name]);
      const unseen = changedNames().filter((name) => name in settings && !isShown(name));
      const texts = unseen.map((name) => ccrnomaWords.text(settings[name], values[name]));
      others.textContent = texts.length ? `Also set: ${texts.join(", ")}.` : "";
    }

    async function announce() {
      const announced = values;
      try {
        await onChange(values);
      } catch (problem) {
        if (values === announced) showError(inWords(problem.message));
      }
    }

    function apply(next) {
      values = next;
      showError("");
      show();
      writeAddress(changedNames().map((name) => [name, String(values[name])]));
      announce();
    }

    // At the start, and when Back or Forward changes the address without loading the page again.
    function followAddress() {
      let [next, fault] = [start, ""];
      try {
        const { given, unknown } = readAddress(description);
        next = { ...start, ...given };
        if (unknown.length) fault = `This page has no setting ${unknown.slice(0, 3).join(", ")}.`;
      } catch (problem) {
        fault = `The address was not applied: ${problem.message}`;
      }
      const hasMoved = !same(next, values);
      if (hasMoved || fault) showError(fault);
      if (!hasMoved) return;
      values = next;
      for (const { name, fold } of controls) {
        if (fold && changedNames().includes(name)) folds.get(fold).parentNode.open = true;
      }
      queueMicrotask(announce);
    }

    reset.onclick = () => apply({ ...start });
    followAddress();
    show();
    addEventListener("popstate", followAddress);
    for (const event of ["popstate", "pageshow"]) addEventListener(event, show);

    return {
      buttons,
      showError: (text) => showError(inWords(text)),
      get values() {
        return values;
      },
      get isAtStart() {
        return !changedNames().length;
      },
      textOf: (name) => `${controls.find((each) => each.name === name).label} = ${values[name]}`,
      idle: (scenarios) => idleReasons(description.idle_rules, scenarios),
      disableIdle(scenarios, schemes) {
        const reasons = idleReasons(description.idle_rules, scenarios, schemes);
        for (const input of root.querySelectorAll(".ccr-field [name]")) {
          input.disabled = input.name in reasons;
          input.parentNode.title = input.disabled ? `No effect: ${inWords(reasons[input.name])}.` : "";
        }
      },
      set: (changes) => apply({ ...values, ...changes }),
      scenario(base, more = {}) {
        const own = Object.entries(values).filter(
          ([name, value]) => name in settings && value !== as_preset && value !== null,
        );
        const changes = fieldsOf({ ...Object.fromEntries(own), ...more }, settings);
        return checkTogether({ ...base, ...changes }, description);
      },
    };
  };
})();
