// Keep a short table cell on one line: a browser would break 1.2e-09 at its minus sign.
document.addEventListener("DOMContentLoaded", () => {
  for (const cell of document.querySelectorAll(".bd-article td")) {
    if (cell.textContent.trim().length <= 28) cell.classList.add("short");
  }
});
