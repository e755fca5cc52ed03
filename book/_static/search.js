// The search page. It lists each section that has all of the query's terms, and links to the
// passage that fits best. searchprose.js, which book/_ext writes, calls this with the book's text.
/* global Stemmer, stopwords */
globalThis.ccrnomaSearch = function ({ pages, greek }) {
  const [CHARACTERS_BEFORE, CHARACTERS] = [80, 240];
  const SHORTEST_PREFIX = 4; // "admiss" finds "admissible", but "SU" does not find "sum"
  const WORTH = { glossary: 12, heading: 10, definition: 8, prose: 1, code: 0.2 };
  const OTHER_FORM = 0.6; // of that worth, for "solving" where "solve" was typed
  const WORD = /\p{Script=Greek}|[\p{Script=Latin}\d]+/gu;

  const add = (parent, tag, properties = {}) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));
  const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
  const best = (items, worth) => items.reduce((a, b) => (worth(b) > worth(a) ? b : a));
  const wordsOf = (text) => [...text.matchAll(WORD)];

  const [stemmer, stems] = [new Stemmer(), new Map()];
  const stem = (word) => stems.get(word) ?? stems.set(word, stemmer.stemWord(word)).get(word);

  function isSameWord(asked, written) {
    const word = written.toLowerCase();
    if (asked.length >= SHORTEST_PREFIX && word.startsWith(asked)) return true;
    return stem(word) === stem(asked) || word === greek[asked];
  }

  // A term is a run of words, such as big-M or R_req. This gives the span of each use of it.
  function uses(term, text) {
    const words = wordsOf(text);
    return words.flatMap((first, i) => {
      const run = words.slice(i, i + term.length);
      if (!term.every((asked, n) => run[n] && isSameWord(asked, run[n][0]))) return [];
      return [[first.index, run.at(-1).index + run.at(-1)[0].length]];
    });
  }

  // The terms that a result must have, and those that rank it, which include the whole query.
  function readQuery(query) {
    const plain = query.normalize("NFKC").replace(/\\math[a-z]+/g, "").toLowerCase();
    const typed = plain.split(/\s+/).map((term) => term.match(WORD)).filter(Boolean);
    const telling = typed.filter((term) => !stopwords.includes(term.join(" ")));
    const needed = telling.length ? telling : typed;
    return { needed, ranking: typed.length > 1 ? [...needed, typed.flat()] : needed };
  }

  // How much of a name, such as a heading, the term is: 0 if it is not there, and 1 if it is all.
  function share(term, name) {
    const [span] = uses(term, name);
    if (!span) return 0;
    const last = wordsOf(name.slice(...span).toLowerCase()).at(-1)[0];
    const isAsTyped = [term.at(-1), greek[term.at(-1)]].includes(last);
    return Math.sqrt(term.length / wordsOf(name).length) * (isAsTyped ? 1 : OTHER_FORM);
  }

  function passageWorth(term, { text, defines, isCode }, page) {
    const count = uses(term, text).length;
    if (!count) return 0;
    const names = defines.flatMap((list) => list.split(", "));
    const defined = Math.max(0, ...names.map((name) => share(term, name)));
    const often = (isCode ? WORTH.code : WORTH.prose) * (1 + Math.log(count) / 2);
    return often + defined * (page.isGlossary ? WORTH.glossary : WORTH.definition);
  }

  function result(page, place, { needed, ranking }) {
    const texts = [place.heading, ...place.passages.map(({ text }) => text)];
    if (!needed.every((term) => texts.some((text) => uses(term, text).length))) return [];
    const total = (worth) => sum(ranking.map((term) => term.length * worth(term)));
    const worths = new Map(
      place.passages.map((each) => [each, total((term) => passageWorth(term, each, page))]),
    );
    const passage = worths.size ? best(place.passages, (each) => worths.get(each)) : null;
    const inPassage = worths.get(passage) ?? 0;
    const names = [place.heading, place.heading.replace(/^ccrnoma\S*\./, "")];
    const inHeading = WORTH.heading * total((term) => Math.max(...names.map((name) => share(term, name))));
    const titles = new Set([page.places[0].heading, place.heading]);
    return {
      title: [...titles].join(" › "),
      href: `${page.file}#${inPassage > inHeading ? passage.id : place.id}`,
      passage,
      worth: Math.max(inHeading, inPassage) + Math.log1p(inHeading + sum([...worths.values()])),
    };
  }

  function showExcerpt(parent, { text, isCode }, terms) {
    const spansIn = (part) => terms.flatMap((term) => uses(term, part)).sort(([a], [b]) => a - b);
    const found = spansIn(text)[0]?.[0] ?? 0;
    const start = found > CHARACTERS_BEFORE ? text.lastIndexOf(" ", found - CHARACTERS_BEFORE) + 1 : 0;
    const end = text.indexOf(" ", start + CHARACTERS);
    const excerpt = (start ? "… " : "") + (end < 0 ? text.slice(start) : `${text.slice(start, end)} …`);
    const line = add(parent, "p", { className: isCode ? "context ccr-code" : "context" });
    let shown = 0;
    for (const [from, to] of spansIn(excerpt)) {
      if (from < shown) continue;
      line.append(excerpt.slice(shown, from));
      add(line, "mark", { textContent: excerpt.slice(from, (shown = to)) });
    }
    line.append(excerpt.slice(shown));
  }

  const typed = (new URLSearchParams(location.search).get("q") ?? "").trim();
  const box = document.querySelector(".bd-search-container input");
  box.value = typed;
  if (!typed) return box.focus();

  const query = readQuery(typed);
  const results = query.needed.length
    ? pages.flatMap((page) => page.places.flatMap((place) => result(page, place, query)))
    : [];
  const [status, list] = document.getElementById("search-results").children;
  for (const { title, href, passage } of results.sort((a, b) => b.worth - a.worth)) {
    const item = add(list, "li");
    add(item, "a", { href, textContent: title });
    if (passage) showExcerpt(item, passage, query.needed);
  }
  status.textContent = results.length
    ? `Found in ${results.length} ${results.length === 1 ? "place" : "places"}.`
    : "Found nowhere. A section must have every word, so try fewer.";
};
