// The tree of portfolios: their live figures where there are any, and otherwise those of the last close.

const ROW_PIXELS = 30;
const ROWS_IN_VIEW = 12;
const SPARE_ROWS = 6;

// From the most urgent down.
const TROUBLES = [
  { name: "breached", colour: "red", has: (row) => row.limit?.state === "breached" },
  { name: "degraded", colour: "red", has: (row) => row.status === "degraded" },
  { name: "warning", colour: "yellow", has: (row) => row.limit?.state === "warning" },
];
const byName = new Intl.Collator("en", { numeric: true }).compare;

const tree = {
  // By name, whether the reader has opened or folded a parent.
  opened: new Map(),
  trouble: null,
  sort: null,
  descending: true,
  // The places in the configuration of the rows that are drawn.
  inView: [],
};

const isLive = (book) => /\d/.test(book.now?.states ?? "");

// One for each portfolio, in the order of the configuration, with its `children`.
function treeRows(book) {
  const closed = new Map(book.portfolios.map((row) => [row.portfolio, row]));
  const figures = isLive(book) ? book.liveRows : closed;
  const rows = book.tree.map(([portfolio, parent], place) => ({
    ...figures.get(portfolio),
    ...{ portfolio, parent, place, zone: closed.get(portfolio)?.zone, children: [] },
  }));
  const named = new Map(rows.map((row) => [row.portfolio, row]));
  for (const row of rows) named.get(row.parent)?.children.push(row);
  return rows;
}

// Its parents, from the top down.
function lineage(book, portfolio) {
  const [parents, found] = [new Map(book.tree), []];
  for (let parent = parents.get(portfolio); parent != null; parent = parents.get(parent)) found.unshift(parent);
  return found;
}

// What the reader's search, filter and sort leave, in order. With `everything`, folded rows are there too.
function listed(rows, columns, everything = false) {
  const wanted = byId("search").value.trim().toLowerCase();
  const matches = (row) => row.portfolio.toLowerCase().includes(wanted) && (tree.trouble?.has(row) ?? true);
  if (tree.sort != null) {
    const key = columns[tree.sort].key ?? columns[tree.sort].value;
    const compare = (a, b) => (tree.descending ? -1 : 1) * (typeof a === "string" ? byName(a, b) : a - b);
    return rows.filter(matches).sort((a, b) => (key(a) == null) - (key(b) == null) || (key(a) == null ? 0 : compare(key(a), key(b))));
  }
  const [many, narrowed] = [rows.length > ROWS_IN_VIEW, Boolean(wanted || tree.trouble)];
  const survey = (row) => {
    row.children.forEach(survey);
    row.below = TROUBLES.map(({ has }, rank) => row.children.reduce((sum, child) => sum + has(child) + child.below[rank], 0));
    row.urgency = [...TROUBLES.map(({ has }, rank) => has(row) || row.below[rank] > 0), true].indexOf(true);
    row.kept = matches(row) || row.children.some((child) => child.kept);
  };
  const branches = (siblings, depth) =>
    siblings
      .filter((row) => row.kept)
      .sort((a, b) => (many ? a.urgency - b.urgency : 0))
      .flatMap((row) => {
        Object.assign(row, { depth, open: narrowed || (tree.opened.get(row.portfolio) ?? !(many && depth)) });
        return [row, ...(row.open || everything ? branches(row.children, depth + 1) : [])];
      });
  const roots = rows.filter((row) => row.parent == null);
  roots.forEach(survey);
  return branches(roots, 0);
}

function nameCell(book, row, chosen) {
  const name = withAttributes(link(book, row.portfolio), { "aria-current": row.portfolio === chosen ? "true" : null });
  if (row.depth == null) return [element("span", "fold"), name, element("small", "aside", row.parent ?? "")];
  const toggle = { "data-fold": row.portfolio, "aria-expanded": row.open, "aria-label": `The children of ${row.portfolio}` };
  const fold = row.children.length ? withAttributes(element("button", "fold", row.open ? "▾" : "▸"), toggle) : element("span", "fold");
  fold.style.marginLeft = `${Math.min(row.depth, 6) * 12}px`;
  const hidden = TROUBLES.map(({ name, colour }, rank) => (!row.open && row.below[rank] ? badge(`${row.below[rank]} ${name}`, colour) : null));
  return [fold, name, ...hidden];
}

function treeColumns(book, chosen) {
  const live = isLive(book);
  const figure = (title, key, format, rank = "") => ({ ...column(title, key, format), style: `figure ${rank}` });
  const status = (row) => (row.status ? withAttributes(statusBadge(row.status), { title: row.reason }) : "–");
  return [
    column("Portfolio", "portfolio", (_, row) => nameCell(book, row, chosen)),
    { title: "Parent", value: (row) => row.parent },
    { title: "Nearest limit", value: (row) => row.limit?.name },
    {
      title: "Limit used",
      value: (row) => row.limit?.use,
      cell: ({ limit, status }) => (limit ? [element("span", "limit-name", `${limitName(limit.name)} `), ...limitMeter(limit, status)] : "–"),
    },
    {
      title: "Limits",
      style: "medium",
      value: (row) => row.limit?.state,
      key: (row) => row.limit && Object.keys(LIMIT_COLOURS).indexOf(row.limit.state),
      cell: (row) => (row.limit ? limitBadge(row.limit, row.status) : "–"),
    },
    figure(live ? "Live VaR" : "VaR", "var", money),
    figure(live ? "Live ES" : "ES", "es", money, "minor"),
    figure(live ? "Day's P&L" : "Last P&L", "pnl", signed, "medium"),
    { title: "Gross exposure", value: (row) => row.gross_exposure },
    { title: "Status", heading: "Figures", value: (row) => row.status, key: (row) => ({ ok: 0, warming_up: 1, degraded: 2 })[row.status], cell: status },
    { ...column("Backtest", "zone", zoneBadge), style: "minor", key: (row) => ({ green: 0, yellow: 1, red: 2 })[row.zone] },
    { title: "First reason", value: (row) => row.reason },
    { title: "As of", value: (row) => row.as_of },
  ];
}

// Of every portfolio. A live row that is out of view may be seconds old, and its digit in `states` is not.
function troubleCounts(book, rows) {
  const decoded = (digit) => ({ status: digit >= 6 ? "degraded" : "", limit: { state: Object.keys(LIMIT_COLOURS)[digit % 3] } });
  const states = isLive(book) ? [...book.now.states].map(decoded) : rows;
  return TROUBLES.map(({ has }) => states.filter(has).length);
}

function drawTrouble(counts, total) {
  const chips = TROUBLES.map((trouble, rank) => {
    const chip = element("button", `badge ${trouble.colour}`, `${whole(counts[rank])} ${trouble.name}`);
    const attributes = { "data-trouble": rank, "aria-pressed": tree.trouble === trouble, title: "Show only these" };
    return counts[rank] || tree.trouble === trouble ? withAttributes(chip, attributes) : null;
  });
  show("trouble", ...chips, element("span", "aside", `${whole(total)} in all`));
}

// Gives the count of each kind of trouble.
function drawTree(book, chosen, { reveal = false } = {}) {
  const [rows, columns] = [treeRows(book), treeColumns(book, chosen)];
  const counts = troubleCounts(book, rows);
  byId("overview").hidden = rows.length < 2;
  drawTrouble(counts, rows.length);
  if (reveal) for (const parent of lineage(book, chosen)) tree.opened.set(parent, true);

  const all = listed(rows, columns);
  const place = reveal ? all.findIndex((row) => row.portfolio === chosen) : -1;
  let top = Math.min((byId("portfolios").querySelector(".scroll")?.scrollTop ?? 0) / ROW_PIXELS, all.length - ROWS_IN_VIEW);
  const moves = place >= 0 && (place < Math.floor(top) || place > top + ROWS_IN_VIEW);
  if (moves) top = place - ROWS_IN_VIEW / 2;
  const first = Math.max(Math.floor(top) - SPARE_ROWS, 0);
  const drawn = all.slice(first, first + ROWS_IN_VIEW + 2 * SPARE_ROWS);
  tree.inView = drawn.map((row) => row.place);

  const shown = columns.filter((one) => one.cell);
  const heading = (one) => {
    const order = tree.sort !== columns.indexOf(one) ? null : tree.descending ? "descending" : "ascending";
    const button = withAttributes(element("button", "", one.heading ?? one.title), { "data-sort": columns.indexOf(one) });
    return withAttributes(element("th", one.style, button), { "aria-sort": order });
  };
  const line = (row) => element("tr", row.status, ...shown.map((one) => element("td", one.style, ...[one.cell(row)].flat())));
  const gap = (count) => withAttributes(element("tr", "gap", element("td")), { style: `height: ${count * ROW_PIXELS}px` });
  const body = element("tbody", "", gap(first), ...drawn.map(line), gap(all.length - first - drawn.length));
  const download = async () => {
    const fresh = await withAllRows();
    const own = treeColumns(fresh, chosen);
    save([fresh.name, "portfolios"], own, listed(treeRows(fresh), own, true));
  };
  show(
    "portfolios",
    downloadButton("portfolios", download),
    element("div", "scroll", element("table", "", element("thead", "", element("tr", "", ...shown.map(heading))), body)),
    all.length ? null : empty("No portfolio matches."),
  );
  if (moves) byId("portfolios").querySelector(".scroll").scrollTop = top * ROW_PIXELS;
  return counts;
}

// A heading sorts all portfolios as one list, then the other way, and then gives the tree back.
function sortBy(place) {
  const usual = place > 0;
  if (tree.sort !== place) Object.assign(tree, { sort: place, descending: usual });
  else if (tree.descending === usual) tree.descending = !usual;
  else tree.sort = null;
}

function listenToTree(redraw) {
  const fromTheTop = () => {
    byId("portfolios").querySelector(".scroll").scrollTop = 0;
    redraw();
  };
  byId("search").oninput = fromTheTop;
  byId("portfolios").addEventListener("scroll", redraw, true);
  byId("overview").onclick = ({ target }) => {
    const { fold, sort, trouble } = target.dataset;
    if (fold != null) {
      tree.opened.set(fold, target.ariaExpanded !== "true");
      redraw();
    } else if (sort != null) {
      sortBy(Number(sort));
      fromTheTop();
    } else if (trouble != null) {
      tree.trouble = tree.trouble === TROUBLES[trouble] ? null : TROUBLES[trouble];
      fromTheTop();
    } else if (!target.closest("a")) {
      target.closest("tr")?.querySelector("a")?.click();
    }
  };
}
