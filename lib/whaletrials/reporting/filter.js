for (const rows of document.querySelectorAll("details.rows, details.many-rows")) {
  const box = Object.assign(document.createElement("input"), {type: "search", placeholder: "Filter the rows"});
  box.setAttribute("aria-label", "Filter the rows");
  box.addEventListener("input", () => {
    const words = box.value.toLowerCase().split(/\s+/);
    for (const row of rows.querySelectorAll("tbody tr")) {
      const text = [row.className, ...[...row.cells].map(cell => cell.textContent)].join(" ").toLowerCase();
      row.hidden = !words.every(word => text.includes(word));
    }
  });
  rows.querySelector("summary").after(box);
}
