// The page's copy of comparison_view, for schemes that ran on every drop. Styles and labels come
// from page_study.py, and tests/book/test_page_study.py holds the two to the same figure.
/* global ccrnomaStudyMeans, ccrnomaWords */
globalThis.ccrnomaStudyView = function (study, run, drops) {
  const { look } = study;
  const axis = study.sweep.at(-1);
  const x = axis.settings[0];
  const variantSetting = study.sweep.length > 1 ? study.sweep[0].settings[0] : null;
  const variants = variantSetting ? run.sweep[study.sweep[0].parameter] : [null];
  const means = ccrnomaStudyMeans(study, run, drops);

  const known = (values) => values.filter((value) => !Number.isNaN(value));
  const rowsOf = (curves) => curves.flatMap((curve) => curve.rows);
  const count = (n) => n.toLocaleString("en");
  const dropsText = (n) => `${count(n)} drop${n === 1 ? "" : "s"}`;
  const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const settingText = (name, value) => ccrnomaWords.text(study.form.settings[name], value);

  function percent(share) {
    const digits = (Math.abs(share) < 0.1) + (Math.abs(share) < 0.001);
    const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    const size = Math.abs(100 * share).toLocaleString("en", format);
    return `${share < 0 && /[1-9]/.test(size) ? "−" : "+"}${size}%`;
  }

  function heading(name) {
    const own = run.points.filter((point) => point.labels.scenario === name);
    const [n, k, j] = look.sizes.map((size) => own.map((point) => point.scenario[size]));
    const sizes = Object.entries({ K: k, J: j, N: n })
      .filter(([, values]) => new Set(values).size === 1)
      .map(([letter, values]) => `${letter} = ${values[0]}`);
    if (new Set(k).size > 1) sizes.unshift(`K = J = ${Math.min(...k)} to ${Math.max(...k)}`);
    const changes = Object.entries(run.changes[name])
      .filter(([setting]) => !look.sizes.includes(setting))
      .map(([setting, value]) => settingText(setting, value));
    return `${name}${changes.length ? ` with ${changes.join(", ")}` : ""}: ${sizes.join(", ")}`;
  }

  function support(levels) {
    const used = levels.map((level) => level.n_used);
    const [fewest, most] = [Math.min(...used), Math.max(...used)];
    const range = fewest === most ? count(fewest) : `${count(fewest)} to ${count(most)}`;
    const all = dropsText(drops.length);
    const text = fewest === drops.length ? all : `Means over ${range} of ${all}`;
    if (fewest < look.few_drops) {
      return `${text}: too few${most < look.few_drops ? "" : " at some points"} to rely on`;
    }
    const luck = Number(Math.max(...levels.map((level) => level.luck)).toFixed(9));
    return `${text}; level known to ±${ccrnomaWords.general(Number(luck.toPrecision(2)))}`;
  }

  function curvesOf(name, metric) {
    const own = means.filter((point) => point.labels.scenario === name);
    own.sort((a, b) => a.labels[x] - b.labels[x]);
    return run.schemes.flatMap((scheme) =>
      variants.map((value, variant) => ({
        scheme,
        variant,
        label: variants.length > 1 ? settingText(variantSetting, value) : "",
        rows: own
          .filter((point) => !variantSetting || point.labels[variantSetting] === value)
          .map((point) => ({ x: point.labels[x], ...point.metrics[metric][scheme] })),
      })),
    );
  }

  function lineOf({ scheme, variant, label, rows }) {
    const trace = structuredClone(look.schemes[scheme].trace);
    const isReference = scheme === run.reference;
    if (isReference) trace.line.width = 3;
    if (variants.length > 2) trace.line.dash = look.variant_dashes[variant];
    if (variant) {
      trace.name += `, ${label}`;
      trace.marker.symbol += "-open";
      trace.marker.size = 8 + 3 * Math.min(variant, 3);
    }
    if (known(rows.map((row) => row.low)).length === 1) {
      trace.error_y = {
        array: rows.map((row) => row.high - row.mean),
        arrayminus: rows.map((row) => row.mean - row.low),
        thickness: 1,
      };
    }
    if (rows.some((row) => row.unserved_share)) {
      Object.assign(trace, { customdata: rows.map((row) => row.unserved_share), hovertemplate: look.hover });
    }
    const place = { x: rows.map((row) => row.x), y: rows.map((row) => row.mean) };
    const order = { legendgroup: scheme, showlegend: !variant, zorder: Number(isReference) };
    return { ...trace, ...place, ...order, mode: "lines+markers" };
  }

  function bandOf({ scheme, rows }) {
    const there = rows.filter((row) => !Number.isNaN(row.low));
    if (there.length < 2) return [];
    const back = [...there].reverse();
    const outline = {
      x: [...there, ...back].map((row) => row.x),
      y: [...there.map((row) => row.high), ...back.map((row) => row.low)],
    };
    return [{ ...outline, ...look.schemes[scheme].band, legendgroup: scheme }];
  }

  function sharesText(shares) {
    const text = (s) => (s > 0 && s < 0.01 ? "<1" : s > 0.99 && s < 1 ? ">99" : (100 * s + 1e-9).toFixed(0));
    if (new Set(shares.map(text)).size === 1) return `${text(shares[0])}%`;
    if (shares.length <= look.most_listed_shares) return `${shares.map(text).join(", ")}%`;
    return `${text(Math.min(...shares))} to ${text(Math.max(...shares))}%`;
  }

  function ringsOf({ scheme, label, rows }, where) {
    const { short_label, trace } = look.schemes[scheme];
    const shares = rows.map((row) => row.unserved_share);
    const gaps = rows.map((row) => (row.open_gap > look.open_above ? row.open_gap : 0));
    const kinds = [
      [look.ring, shares, () => `${sharesText(shares)} unserved`],
      [look.square, gaps, () => `${(100 * Math.max(...gaps)).toFixed(1)}% open`],
    ];
    return kinds.filter(([, doubts]) => doubts.some(Boolean)).map(([marker, doubts, text]) => {
      const name = escaped(`${short_label}${label && `, ${label}`}${where}: ${text()}`);
      const place = { x: rows.map((row) => row.x), y: rows.map((row, i) => (doubts[i] ? row.mean : NaN)) };
      const style = { mode: "markers", marker: { ...marker, color: trace.line.color }, hoverinfo: "skip" };
      return { ...place, ...style, name, meta: look.marks, legendgroup: scheme };
    });
  }

  function legendKeyOf(curve) {
    const { line, marker, mode } = lineOf(curve);
    const grey = { line: { ...line, color: look.grey }, marker: { ...marker, color: look.grey } };
    return { x: [null], y: [null], name: curve.label, mode, ...grey };
  }

  function arrows(curves) {
    const first = (scheme) => curves.find((curve) => curve.scheme === scheme)?.rows;
    const level = first(run.reference);
    const distances = level.map((row) => Math.abs(row.x - study.arrows_at));
    const place = distances.indexOf(Math.min(...distances));
    const at = level[place];
    const [low, high] = [level[0].x, level.at(-1).x];
    const where = Math.abs(at.x - (low + high) / 2) > (high - low) / 5 ? `<br>at ${ccrnomaWords.general(at.x)}` : "";
    const top = Math.max(...known(rowsOf(curves).map((row) => row.mean)));
    return look.arrow_schemes.flatMap((scheme, index) => {
      const row = first(scheme)?.[place];
      if (!row || Number.isNaN(row.gain)) return [];
      const [side, xanchor] = index ? [1, "left"] : [-1, "right"];
      const [ours, theirs] = [run.reference, scheme].map((name) => look.schemes[name].short_label);
      let text = `${ours} ${percent(row.gain)}<br>over ${theirs[0].toLowerCase()}${theirs.slice(1)}${where}`;
      if (!Number.isNaN(row.served_gain) && percent(row.served_gain) !== percent(row.gain)) {
        text += `<br>${percent(row.served_gain)} if both serve`;
      }
      const chip = { text, bgcolor: look.schemes[scheme].trace.line.color };
      return [
        { x: at.x, y: at.mean, ax: at.x, ay: row.mean, xshift: 7 * side, ...look.arrow },
        { y: top, xshift: 2 * side, xanchor, ...chip, ...look.chip },
      ];
    });
  }

  function panel(name, metric) {
    const curves = curvesOf(name, metric);
    const levels = curves.filter((curve) => curve.scheme === run.reference);
    const keys = variants.length > 1 ? levels.map(legendKeyOf) : [];
    const rings = curves.flatMap((curve) => ringsOf(curve, names.length > 1 ? ` in ${name}` : ""));
    const traces = [...curves.flatMap(bandOf), ...curves.map(lineOf), ...keys, ...rings];
    const { goal } = run.points.find((point) => point.labels.scenario === name).scenario;
    const layout = {
      ...look.layout,
      title: { text: `${heading(name)}<br><i>${support(rowsOf(levels))}</i>` },
      xaxis: { title: { text: look.x_title } },
      yaxis: { title: { text: look.y_titles[goal][run.throughput][metric] } },
    };
    const rows = rowsOf(curves);
    const heights = known(rows.map((row) => row.mean));
    if (heights.length) {
      const ticks = run.sweep[axis.parameter];
      if (look.sizes.includes(x) && ticks.length <= 12) layout.xaxis.tickvals = ticks;
      if (study.arrows_at !== null) layout.annotations = arrows(curves);
      // The means set the scale: the intervals of a few drops would flatten every curve.
      const [lowest, highest] = [Math.min(...heights), Math.max(...heights)];
      const span = highest - lowest;
      if (span > 1e-6 * highest && known(rows.map((row) => row.gain)).length) {
        const above = look.headroom[layout.annotations?.length ? "chips" : "curves"];
        layout.yaxis.range = [lowest - 0.2 * span, highest + above * span];
      }
    } else {
      layout.xaxis.visible = layout.yaxis.visible = false;
      layout.annotations = [look.nothing_to_draw];
    }
    return { data: traces.map((trace) => ({ type: "scatter", ...trace })), layout };
  }

  function* notes() {
    const rows = drops.flat(2);
    const failed = rows.filter((row) => row.status === "error" || row.status === "violation");
    if (failed.length) {
      const first = `${failed[0].scheme}: ${escaped(failed[0].message)}`;
      yield `Solves that failed, and score zero: ${count(failed.length)}. The first, of ${first}`;
    }
    for (const [name, first] of run.twins) {
      yield `With these settings <code>${name}</code> is the same experiment as ` +
        `<code>${first}</code>, and runs once.`;
    }
    const marks = panels.flatMap(({ data }) => data.filter((trace) => trace.meta).map((trace) => trace.marker.symbol));
    if (marks.includes(look.ring.symbol)) yield `${look.rings_note} ${look.unsolved_notes[run.unsolved]}`;
    if (marks.includes(look.square.symbol)) yield look.squares_note;
    if (run.reference !== "exact" && run.schemes.length > 1) {
      yield look.reference_note.replace("{}", look.schemes[run.reference].trace.name);
    }
    const unproven = rows.filter((row) => row.status === "feasible" && !Number.isNaN(row.gap));
    if (unproven.length) {
      const share = `${count(unproven.length)} of ${count(rows.length)}`;
      yield `Solves that stopped short of a proof: ${share}.`;
    }
    const costs = study.costs[run.points[0].scenario.goal];
    const apart = study.metrics.filter((name) => name === "outage" || costs.includes(name));
    if (apart.length) {
      const listed = apart.map((name) => `<code>${name}</code>`).join(" and ");
      yield `For ${listed}, a band is the 95% interval of that scheme's own mean.`;
    }
  }

  const names = Object.keys(run.changes);
  const panels = names.flatMap((name) => study.metrics.map((metric) => panel(name, metric)));
  return { note: [...notes()].join(" "), panels };
};
