const [search, warned, count] = ["find", "warned", "count"].map((id) => document.getElementById(id));
const rows = [...document.querySelectorAll("#strata tbody tr")];
const sections = [...document.querySelectorAll(".stratum")];

// With many strata, their sections are packed. All text in them is escaped already.
async function unpack(text) {
  if (!text) return [];
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function warningsIn(html) {
  const list = html.match(/<ul class="warnings">.*?<\/ul>/s);
  return list ? new DOMParser().parseFromString(list[0], "text/html").body.textContent : "";
}

const contents = unpack(document.getElementById("packed").textContent);
const searched = rows.map((row) => `${row.cells[0].textContent} ${row.querySelector(".status").textContent}`.toLowerCase());

function narrow() {
  const wanted = search.value.trim().toLowerCase();
  rows.forEach((row, number) => {
    const isFound = searched[number].includes(wanted) && (!warned.checked || row.className);
    row.hidden = sections[number].hidden = !isFound;
  });
  count.textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
}

async function fill(section) {
  const html = (await contents)[sections.indexOf(section)];
  if (html && section.children.length === 1) section.insertAdjacentHTML("beforeend", html);
}

async function reveal(hash) {
  const section = document.getElementById(hash.slice(1));
  if (!sections.includes(section)) return;
  await fill(section);
  section.open = true;
  section.scrollIntoView();
}

search.addEventListener("input", narrow);
warned.addEventListener("change", narrow);
sections.forEach((section) => section.addEventListener("toggle", () => fill(section)));
document.getElementById("strata").addEventListener("click", (event) => reveal(event.target.hash || ""));
window.addEventListener("hashchange", () => reveal(location.hash));
reveal(location.hash);
narrow();
contents.then((all) => {
  sections.forEach((section, number) => {
    const text = all.length ? warningsIn(all[number]) : section.querySelector(".warnings")?.textContent;
    searched[number] += ` ${text ?? ""}`.toLowerCase();
  });
  narrow();
});
