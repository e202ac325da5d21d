// Draws the blocks of a page. Users' text reaches the document only as text nodes, and Plotly
// only through `plain`.
"use strict";

const content = JSON.parse(document.getElementById("content").textContent);
const TABLE_ROWS = 25;
const PLOT_CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};
const AXIS = {
  gridcolor: "#eceef1",
  zerolinecolor: "#c5cbd3",
  automargin: true,
  ticklabelstandoff: 5,
  separatethousands: true,
  exponentformat: "none",
};
const THEME = {
  colorway: content.colours,
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1d2733" },
  margin: { l: 60, r: 20, t: 30, b: 40 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: { bgcolor: "#fff", font: { color: "#1d2733" }, align: "left", namelength: -1 },
  xaxis: AXIS,
  yaxis: AXIS,
};

const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const byName = new Intl.Collator("en", { numeric: true }).compare;

function fixed(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", digits);
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function plot(element, data, layout) {
  element.style.height = `${layout.height}px`;
  return Plotly.react(element, data, { template: { layout: THEME }, ...layout }, PLOT_CONFIG);
}

function chooser(controls, label, options, onChange) {
  const select = add(controls, "select", { ariaLabel: label });
  for (const option of options) add(select, "option", { textContent: option });
  select.onchange = () => onChange(select.selectedIndex);
  return select;
}

// A search box and page buttons over `items()`. Returns the function that shows the first page.
function pager(controls, size, items, textOf, show) {
  let first = 0;
  const search = add(controls, "input", { type: "search", placeholder: "Search" });
  const back = add(controls, "button", { textContent: "Previous" });
  const next = add(controls, "button", { textContent: "Next" });
  const place = add(controls, "span");
  function turn(to) {
    const wanted = search.value.trim().toLowerCase();
    const all = items();
    const found = all.filter((item) => textOf(item).toLowerCase().includes(wanted));
    const last = Math.min(to + size, found.length);
    first = to;
    back.disabled = first === 0;
    next.disabled = last === found.length;
    back.hidden = next.hidden = all.length <= size;
    place.textContent = last ? `${first + 1}–${last} of ${fixed(found.length, 0)}` : "No match";
    return show(found.slice(first, last));
  }
  search.oninput = () => turn(0);
  back.onclick = () => turn(first - size);
  next.onclick = () => turn(first + size);
  return () => turn(0);
}

// How a column prints: to the right if it holds numbers, all with the same decimals.
function columnStyle(cells) {
  const numbers = cells.filter((cell) => typeof cell === "number");
  const largest = numbers.reduce((most, number) => Math.max(most, Math.abs(number)), 0);
  let decimals = 0;
  const exact = (number) => Math.abs(number - number.toFixed(decimals)) < 1e-9;
  while (decimals < (largest < 1 ? 4 : 2) && !numbers.every(exact)) decimals += 1;
  return {
    className: numbers.length ? "number" : "",
    text: (cell) => (typeof cell === "number" ? fixed(cell, decimals) : String(cell ?? "–")),
  };
}

function compareCells(a, b, sign) {
  if (a === null || b === null) return (a === null) - (b === null);
  const numbers = typeof a === "number" && typeof b === "number";
  return sign * (numbers ? a - b : byName(String(a), String(b)));
}

function drawTable(element, { columns, rows }) {
  const styles = columns.map((_, at) => columnStyle(rows.map((row) => row[at])));
  const controls = add(element, "div", { className: "controls" });
  const table = add(add(element, "div", { className: "scroll" }), "table");
  const head = add(add(table, "thead"), "tr");
  const body = add(table, "tbody");
  const restart = pager(controls, TABLE_ROWS, () => rows, (row) => row.join("\t"), (shown) => {
    body.replaceChildren();
    for (const row of shown) {
      const line = add(body, "tr");
      styles.forEach(({ className, text }, at) =>
        add(line, "td", { className, textContent: text(row[at]) }));
    }
  });
  if (rows.length <= TABLE_ROWS) controls.remove();
  columns.forEach((name, at) => {
    const cell = add(head, "th", { textContent: name, className: styles[at].className });
    cell.onclick = () => {
      const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((a, b) => compareCells(a[at], b[at], sign));
      restart();
    };
  });
  restart();
}

const drawers = {
  table: drawTable,
  figure: (element, { data, layout }) => plot(element, data, layout),
};

// One block that fails must not blank the others. `data-state` tells tests when all is drawn.
addEventListener("DOMContentLoaded", async () => {
  let state = "drawn";
  for (const [index, block] of content.blocks.entries()) {
    if (!block) continue;
    const element = document.getElementById(`block-${index}`);
    try {
      await drawers[block[0]](element, block[1]);
    } catch (error) {
      element.textContent = `This could not be drawn: ${error}`;
      state = "failed";
    }
  }
  document.body.dataset.state = state;
});
