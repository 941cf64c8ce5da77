// Each group shows one of its own panels at a time.
for (const group of document.querySelectorAll("[data-group]")) {
  const own = (selector) => [...group.querySelectorAll(selector)].filter((it) => it.closest("[data-group]") === group);
  const switches = own("[data-show]");
  const show = (chosen) => {
    for (const other of switches) other.classList.toggle("selected", other === chosen);
    for (const panel of own("[data-panel]")) {
      panel.hidden = panel.dataset.panel !== chosen.dataset.show;
      for (const code of panel.querySelectorAll(".code")) reveal(code, ".hot");
    }
  };
  for (const element of switches) {
    element.addEventListener("click", () => show(element));
    element.addEventListener("keydown", (event) => event.key === "Enter" && show(element));
  }
  if (switches.length > 0) show(own("[data-first]")[0] ?? switches[0]);
}

// A click on a line of source or of machine code marks all the lines that belong with it.
for (const pair of document.querySelectorAll(".linked")) {
  pair.addEventListener("click", (event) => {
    const clicked = event.target.closest("[data-line]");
    if (!clicked) return;
    for (const line of pair.querySelectorAll("[data-line]")) {
      line.classList.toggle("selected", line.dataset.line === clicked.dataset.line);
    }
    for (const code of pair.querySelectorAll(".code")) if (!code.contains(clicked)) reveal(code, ".hot.selected", ".selected");
  });
}

function reveal(code, ...selectors) {
  const line = selectors.map((selector) => code.querySelector(selector)).find(Boolean);
  if (line) code.scrollTop = line.offsetTop - 60;
}
