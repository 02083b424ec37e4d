"use strict";
const groups = [...document.querySelectorAll("details.group")].map(element => ({
  element,
  rows: [...element.querySelectorAll("tbody tr")].map(row => ({
    row,
    name: row.cells[0].textContent.toLowerCase(),
  })),
}));
const control = id => document.getElementById(id);
let foldsBeforeFilter = null;

function applyFilter() {
  const words = control("filter").value.toLowerCase().split(/\s+/).filter(Boolean);
  const doubtful = control("doubtful").checked;
  const filtering = words.length > 0 || doubtful;
  if (filtering) foldsBeforeFilter ??= groups.map(group => group.element.open);
  let shown = 0, all = 0;
  groups.forEach(({element, rows}, place) => {
    let matches = 0;
    for (const {row, name} of rows) {
      row.hidden = !words.every(word => name.includes(word)) || (doubtful && !row.classList.contains("doubtful"));
      matches += !row.hidden;
    }
    element.hidden = matches === 0;
    element.open = filtering || (foldsBeforeFilter?.[place] ?? element.open);
    shown += matches;
    all += rows.length;
  });
  if (!filtering) foldsBeforeFilter = null;
  control("count").textContent = `${filtering ? `${shown} of ` : ""}${all} row${all === 1 ? "" : "s"}`;
}

if (control("filter")) {
  control("filter").addEventListener("input", applyFilter);
  control("doubtful").addEventListener("change", applyFilter);
  for (const [id, open] of [["unfold", true], ["fold", false]]) {
    control(id).addEventListener("click", () => groups.forEach(group => { group.element.open = open; }));
  }
  applyFilter();
}
