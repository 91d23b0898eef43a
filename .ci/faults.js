// What is wrong with the open page. On a phone, an equation or a table of words may scroll in its box.
phone => {
    const all = selector => [...document.querySelectorAll(selector)];
    const style = element => getComputedStyle(element);
    const start = element => element.textContent.trim().slice(0, 70);
    all("details").forEach(element => element.open = true);
    all(".toggle-hidden").forEach(element => element.classList.remove("toggle-hidden"));
    const article = document.querySelector("article") || document.querySelector("main");
    const prose = article.cloneNode(true);
    prose.querySelectorAll("pre, code, script, style, mjx-container").forEach(e => e.remove());
    const edge = article.getBoundingClientRect().right + 1;
    const scrolls = element => element !== article &&
        (/auto|scroll/.test(style(element).overflowX) || scrolls(element.parentElement));
    const gap = phone ? 6 : 10;  // the least between two columns, in pixels
    const lastHeading = cell => cell.closest("table").tHead.rows[0].lastElementChild;

    // The luminance of a colour and the contrast of two, as WCAG defines them.
    const luminance = colour => colour.match(/[\d.]+/g).slice(0, 3).map(v => v / 255)
        .map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4)
        .reduce((sum, v, k) => sum + v * [0.2126, 0.7152, 0.0722][k], 0);
    const contrast = (a, b) => (Math.max(a, b) + 0.05) / (Math.min(a, b) + 0.05);
    const ground = element => !element ? 1 : /^rgba/.test(style(element).backgroundColor)
        ? ground(element.parentElement) : luminance(style(element).backgroundColor);
    const outputs = all(".cell_output :is(td, th, pre), .hte-slider :is(p, b)");
    // hte.plots.use_style draws text 11 points high, at 150 dots an inch.
    const lettering = image => image.clientWidth / image.naturalWidth * 11 * 150 / 72;

    return [
        ...all("article :is(td, th):not(.genindextable td)")
            .filter(e => parseFloat(style(e).paddingLeft) + parseFloat(style(e).paddingRight) < gap)
            .slice(0, 1).map(e => "cramped table: " + start(e.parentNode)),
        ...all("table.dataframe td")
            .filter(e => style(e).textAlign !== style(lastHeading(e)).textAlign)
            .slice(0, 1).map(e => "values not under their headings: " + start(e.parentNode)),
        ...outputs.filter(e => contrast(luminance(style(e).color), ground(e)) < 4)
            .slice(0, 1).map(e => "faint text: " + start(e)),
        ...outputs.filter(e => contrast(ground(e), ground(article)) > 2)
            .slice(0, 1).map(e => "an output that ignores the theme: " + start(e)),
        ...all(".caption-number").filter(e => !/\d+\.\d+/.test(e.textContent))
            .map(e => "numbered outside a chapter: " + start(e)),
        ...all(".math").filter(e => !e.querySelector("mjx-container"))
            .map(e => "unrendered maths: " + start(e)),
        ...all("mjx-merror, mjx-mtext[style*='red']").map(e => "bad maths: " + start(e.parentNode)),
        ...(prose.textContent.match(/.{0,30}(\$\$|\\[a-zA-Z]{2,}|\$[a-z]_).{0,30}/g) || [])
            .map(text => "raw maths: " + text),
        ...(article.textContent.includes("???") ? ["unresolved reference (???)"] : []),
        ...all("img").filter(e => !e.naturalWidth).map(e => "broken image: " + e.src.slice(0, 99)),
        ...all("article img").filter(e => !e.alt || e.alt.endsWith(".png"))
            .map(e => "no alt text: " + e.src.slice(0, 99)),
        ...all("article img").filter(e => e.clientWidth && lettering(e) < 10)
            .map(e => "lettering under 10 px: " + e.alt),
        ...all("article table, article mjx-math")
            .filter(e => e.getBoundingClientRect().right > edge)
            .filter(e => !phone || !scrolls(e))
            .map(e => "overflows: " + start(e.parentNode)),
        ...all("article table.dataframe:not(.hte-columns)")
            .filter(e => e.scrollWidth > e.parentElement.clientWidth + 2)
            .map(e => "a printed table hides columns: " + start(e)),
        ...all("article div.math mjx-container, article table")
            .filter(e => !phone && e.scrollWidth > e.clientWidth + 2)
            .map(e => "cut off: " + start(e)),
        ...(document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : []),
    ];
}
