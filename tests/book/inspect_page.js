// Run in a loaded page: unfold everything, then return its faults and its links.
async () => {
  document.querySelectorAll("article details").forEach((fold) => (fold.open = true));
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;

  const faults = [];
  const each = (selector, describe) =>
    document.querySelectorAll(selector).forEach((node) => faults.push(describe(node)));
  each("mjx-merror", (node) => `MathJax error: ${node.getAttribute("data-mjx-error")}`);
  each('mjx-assistive-mml mtext[mathcolor="red"]', (node) => `unknown macro: ${node.textContent}`);
  for (const maths of document.querySelectorAll("mjx-assistive-mml")) {
    if (maths.textContent.includes("???")) faults.push("unknown equation label");
  }

  const prose = document.body.cloneNode(true);
  prose.querySelectorAll("pre, code, script, style, mjx-container").forEach((node) => node.remove());
  for (const [raw] of prose.textContent.matchAll(/.{0,20}(\\[a-zA-Z([]|\$|\{glue).{0,40}/g)) {
    faults.push(`raw TeX or markup: ${raw}`);
  }

  for (const image of document.querySelectorAll("article img")) {
    const source = image.getAttribute("src");
    await image.decode().catch(() => faults.push(`broken image: ${source}`));
    // Without an alt text, Sphinx puts the file's name there.
    if (!image.alt || /\.(png|svg|jpe?g)$/.test(image.alt)) faults.push(`no alt text: ${source}`);
  }

  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push(`scrolls sideways: ${page.scrollWidth} px`);

  return { faults, links: [...document.querySelectorAll("a[href]")].map((link) => link.href) };
}
