// Puts an excerpt of the page's prose under each search result. searchprose.js calls this.
/* global Search, _highlightText */
globalThis.ccrnomaExcerpts = function (proseByPage) {
  const [CHARACTERS_BEFORE, CHARACTERS] = [80, 240];
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const [, stems, , words] = Search._parseQuery(query);
  const terms = [...words, ...stems];

  function excerpt(link) {
    const [page, anchor] = link.getAttribute("href").split("#");
    const sections = proseByPage[page] ?? [];
    const first = Math.max(sections.findIndex(([id]) => id === anchor), 0);
    const texts = sections.slice(first).map(([, text]) => text).filter(Boolean);
    const termsIn = (text) => terms.filter((term) => text.toLowerCase().includes(term));
    // Where only the page's code has the words, this is its opening.
    const better = (best, text) => (termsIn(text).length > termsIn(best).length ? text : best);
    const text = anchor ? (texts[0] ?? "") : texts.reduce(better, texts[0] ?? "");
    const found = text.toLowerCase().indexOf(termsIn(text)[0] ?? "");
    const start = found > CHARACTERS_BEFORE ? text.lastIndexOf(" ", found - CHARACTERS_BEFORE) + 1 : 0;
    const end = text.indexOf(" ", start + CHARACTERS);
    return (start ? "… " : "") + (end < 0 ? text.slice(start) : `${text.slice(start, end)} …`);
  }

  const results = document.getElementById("search-results");
  const addExcerpts = () => {
    // A name from the API reference has a description already.
    for (const link of results.querySelectorAll("li > a:only-child")) {
      const context = Object.assign(document.createElement("p"), { className: "context" });
      context.textContent = excerpt(link);
      link.after(context);
      for (const word of words) _highlightText(context, word, "highlighted");
    }
  };
  new MutationObserver(addExcerpts).observe(results, { childList: true, subtree: true });
  addExcerpts();
};

document.head.append(Object.assign(document.createElement("script"), { src: "searchprose.js" }));
