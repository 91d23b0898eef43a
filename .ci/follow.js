// Fold every solution, click a link to the anchor, and say whether its target comes into view.
async anchor => {
    document.documentElement.style.scrollBehavior = "auto";
    document.querySelectorAll(".solution:not(.toggle-hidden) > .admonition-title")
        .forEach(title => title.click());
    document.getAnimations().forEach(each => each.finish());
    const link = Object.assign(document.createElement("a"), { href: "#" + anchor });
    document.body.append(link);
    link.click();

    const target = document.getElementById(anchor);
    for (let tries = 0; tries < 100; tries++) {
        await new Promise(requestAnimationFrame);
        const box = target.getBoundingClientRect();
        const seen = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
        if (target.contains(seen) && !target.closest(".toggle-hidden")) return true;
    }
    return false;
}
