"use strict";

// Long tables show their first rows, and this many more at each click.
const MORE_ROWS = 1000;

function drawBars(rows, column, grouped) {
  const group = (row) => (grouped ? row.cells[0].textContent : "");
  const value = (row) => Number(row.cells[column].dataset.value);
  const largest = new Map();
  for (const row of rows) {
    largest.set(group(row), Math.max(largest.get(group(row)) ?? 0, Math.abs(value(row))));
  }
  return (row) => {
    const share = (100 * Math.abs(value(row))) / (largest.get(group(row)) || 1);
    const colour = value(row) < 0 ? "#fbdcc0" : "#cfe3f8";
    row.cells[column].style.background =
      `linear-gradient(${colour}, ${colour}) right / ${share}% 80% no-repeat`;
  };
}

function setUpTable(box) {
  const body = box.querySelector("tbody");
  const heads = [...box.querySelectorAll("th")];
  const filter = box.querySelector("input");
  const more = box.querySelector(".more");
  const rows = [...body.rows];
  const names = new Map(rows.map((row) => [row, namesOf(row)]));
  const barColumn = heads.findIndex((head) => "bar" in head.dataset);
  const drawBar = barColumn < 0 ? () => {} : drawBars(rows, barColumn, "grouped" in box.dataset);
  let limit = Number(box.dataset.first);

  function namesOf(row) {
    return [...row.querySelectorAll(".name")].map((cell) => cell.textContent).join(" ").toLowerCase();
  }

  function show() {
    const words = (filter?.value ?? "").toLowerCase().split(/\s+/);
    const found = rows.filter((row) => words.every((word) => names.get(row).includes(word)));
    const shown = found.slice(0, limit);
    for (const row of shown) {
      row.hidden = false;
      drawBar(row);
    }
    body.replaceChildren(...shown);
    const left = found.length - shown.length;
    more.hidden = !left;
    more.textContent = `Show ${Math.min(left, MORE_ROWS).toLocaleString("en")} more` +
      (left > MORE_ROWS ? ` of ${left.toLocaleString("en")}` : "");
  }

  function sortBy(head, column) {
    const isName = head.classList.contains("name");
    const order = head.getAttribute("aria-sort");
    const rising = order ? order === "descending" : isName;
    const collator = new Intl.Collator("en", { numeric: true });
    const compare = isName
      ? (a, b) => collator.compare(a.textContent, b.textContent)
      : (a, b) => a.dataset.value - b.dataset.value;
    rows.sort((a, b) => (rising ? 1 : -1) * compare(a.cells[column], b.cells[column]));
    heads.forEach((each) => each.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", rising ? "ascending" : "descending");
    show();
  }

  heads.forEach((head, column) => head.addEventListener("click", () => sortBy(head, column)));
  filter?.addEventListener("input", show);
  more.addEventListener("click", () => {
    limit += MORE_ROWS;
    show();
  });
  show();
}

function setUpChart() {
  const { dates, lines, sets } = JSON.parse(document.getElementById("profiles").textContent);
  const select = document.querySelector("#picker select");
  const numbers = (text) =>
    [...new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer)];

  function draw() {
    const profiles = sets[select.value];
    const largest = numbers(profiles.pfe).concat(numbers(profiles.ene)).reduce((a, b) => Math.max(a, b));
    // Single precision holds seven digits.
    const yhoverformat = largest >= 1e4 && largest < 1e7 ? ",.0f" : ",.6~r";
    const traces = lines.filter(([key]) => key in profiles).map(([key, [name, color]]) => {
      const y = numbers(profiles[key]);
      const line = { color, width: 2, dash: key === "uncollateralised_epe" ? "dot" : "solid" };
      return { x: dates.slice(0, y.length), y, name, line, mode: "lines", yhoverformat };
    });
    const layout = {
      margin: { l: 10, r: 10, t: 30, b: 30 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 13 },
      hovermode: "x unified",
      hoverlabel: { namelength: -1 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: { type: "date", hoverformat: "%Y-%m-%d", showgrid: false },
      yaxis: { rangemode: "tozero", tickformat: ",~r", ticksuffix: " ", automargin: true },
    };
    const modeBarButtons = [["toImage", "resetScale2d"]];
    Plotly.react("chart", traces, layout, { responsive: true, displaylogo: false, modeBarButtons });
  }

  document.querySelectorAll("#by-netting-set tbody a").forEach((link, place) => {
    link.addEventListener("click", () => {
      select.value = place;
      draw();
    });
  });
  select.addEventListener("change", draw);
  draw();
}

// The chart numbers the netting sets in the order that their table starts in.
if (document.getElementById("profiles")) setUpChart();
document.querySelectorAll(".table").forEach(setUpTable);
