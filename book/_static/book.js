// Unfold whatever holds the target of a link, such as an equation in a solution.
function revealTarget() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  const fold = target?.parentElement.closest(".toggle-hidden");
  if (fold) {
    fold.querySelector(".admonition-title").click();
    fold.scrollTop = 0;  // The browser has already scrolled inside the folded box.
    // The box grows gradually, and the page may be too short to scroll until it has.
    const growing = fold.getAnimations({ subtree: true }).map(each => each.finished);
    Promise.allSettled(growing).then(() => document.querySelector(":target")?.scrollIntoView());
  }
}
addEventListener("hashchange", revealTarget);
addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  revealTarget();
});

// The script beside each notebook calls this. A plain link would show the notebook as raw text.
function saveNotebook(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/x-ipynb+json" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

addEventListener("click", event => {
  const link = event.target.closest("a[href]");
  if (link?.matches(".btn-download-source-button[href$='.ipynb']")) {
    event.preventDefault();
    const src = link.href.replace(/ipynb$/, "js");
    document.head.append(Object.assign(document.createElement("script"), { src }));
  } else if (link) {
    link.closest("dialog")?.close();  // On a phone, the contents cover the page.
    if (link.href === location.href) revealTarget();  // The address will not change.
  }
});

// Let a heading such as std_error wrap after its underscore, where a table is tight.
addEventListener("DOMContentLoaded", () => {
  for (const heading of document.querySelectorAll("table.dataframe th")) {
    const parts = heading.textContent.split(/(?<=_)/);
    heading.replaceChildren(...parts.flatMap(part => [part, document.createElement("wbr")]));
  }
});

// Print in the light theme, since paper is white.
let screenTheme;
function setPrinting(isPrinting) {
  const page = document.documentElement.dataset;
  screenTheme ??= page.theme;
  page.theme = isPrinting ? "light" : screenTheme;
  if (!isPrinting) screenTheme = undefined;
}
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", query => setPrinting(query.matches));
