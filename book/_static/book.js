// Keep a short table cell on one line: a browser would break 1.2e-09 at its minus sign.
document.addEventListener("DOMContentLoaded", () => {
  for (const cell of document.querySelectorAll(".bd-article td")) {
    const text = cell.textContent.trim();
    if (text.length <= 28 && !/[a-z]{4} [a-z]{4}/.test(text)) cell.classList.add("short");
    else if (text.length <= 28) cell.classList.add("phrase");
  }
});
