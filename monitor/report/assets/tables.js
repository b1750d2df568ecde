// Tables, and their download as CSV. A column is on the page if it has `cell`, and in the file if it has `value`.

const column = (title, key, format = String) => ({ title, value: (row) => row[key], cell: (row) => format(row[key], row) });

function table(headings, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));
  const head = headings && element("thead", "", row("th", headings));
  const body = element("tbody", "", ...rows.map((cells) => row("td", cells)));
  return element("div", "scroll", element("table", "", head, body));
}

// A table of the portfolio that `source` is a figure of, or null without rows. Each line of its file says how sound that is.
function sheet(id, book, source, columns, rows) {
  if (!rows.length) return null;
  const stamp = Object.entries({ Portfolio: source.portfolio, "As of": source.as_of, Status: source.status });
  const stamped = [...columns, ...stamp.map(([title, value]) => ({ title, value: () => value }))];
  const shown = columns.filter((one) => one.cell);
  return element(
    "div",
    "",
    downloadButton(id, () => save([book.name, source.portfolio, id], stamped, rows)),
    table(shown.map((one) => one.title), rows.map((row) => shown.map((one) => one.cell(row)))),
  );
}

const downloads = new Map();

function downloadButton(id, action) {
  downloads.set(id, action);
  return withAttributes(element("button", "download", "CSV"), { "data-download": id, title: "Download this table" });
}

addEventListener("click", ({ target }) => downloads.get(target.dataset?.download)?.());

// A spreadsheet runs what starts like a formula, and turns 007, TRUE or MAR1 into numbers and dates. An apostrophe prevents both.
const CONVERTED = /^(?:\P{L}|(?:true|false)\s*$|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d[\d\s.,/-]*$)/iu;
const TIMESTAMP = /^\d{4}-\d\d-\d\dT[\d:.]+Z$/;

function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  // Where a spreadsheet splits lines at semicolons or tabs, what follows one starts a cell.
  const text = value.replace(/([;\t\r\n])(?=[\s"]*[=+@-])/g, "$1'");
  return `"${CONVERTED.test(text) && !TIMESTAMP.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function save(nameParts, columns, rows) {
  const kept = columns.filter((one) => one.value);
  const lines = [kept.map((one) => one.title), ...rows.map((row) => kept.map((one) => one.value(row)))];
  // Without the byte-order mark, Excel does not read UTF-8.
  const text = `\ufeff${lines.map((line) => `${line.map(csvField).join(",")}\r\n`).join("")}`;
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  const name = nameParts.map((part) => part.replace(/[^\p{L}\p{N}-]+/gu, "_").slice(0, 60)).join("-");
  Object.assign(element("a"), { href, download: `${name}.csv` }).click();
  setTimeout(URL.revokeObjectURL, 60000, href);
}
