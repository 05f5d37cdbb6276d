const search = document.getElementById("find");
const body = document.querySelector("#species tbody");
const rows = [...body.rows];
const headings = [...document.querySelectorAll("#species th")];

function narrow() {
  const wanted = search.value.trim().toLowerCase();
  for (const element of document.querySelectorAll("[data-words]")) {
    element.hidden = !element.dataset.words.toLowerCase().includes(wanted);
  }
  const shown = document.querySelectorAll(".species:not([hidden])").length;
  document.getElementById("count").textContent = `${shown} of ${document.querySelectorAll(".species").length}`;
}

// Blank cells come last in either direction.
function compare(one, other, direction) {
  if (one.dataset.value === undefined) return direction * one.textContent.localeCompare(other.textContent);
  const blanks = (one.dataset.value === "") - (other.dataset.value === "");
  return blanks || direction * (Number(one.dataset.value) - Number(other.dataset.value));
}

function sortBy(heading, column) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((each) => each.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  body.append(...[...rows].sort((one, other) => compare(one.cells[column], other.cells[column], direction)));
}

headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(heading, column)));
search.addEventListener("input", narrow);
narrow();
