// What the portfolios of a book share: volatilities, correlations, the regime and the feed.

const NO_FORECAST = "No forecast yet.";

function drawVolatilities(book) {
  const { market, volatilities } = book;
  const partial = market && market.symbols.length > volatilities.lines.length + market.in_points.length;
  const points = (market?.in_points ?? []).map(([name, value]) => `${name} ${significant(value)}`);
  byId("volatilities-note").textContent =
    `The forecast standard deviation of each return over the next ${duration(book, market?.horizon ?? 1)}.` +
    (partial ? ` The chart has ${volatilities.lines.length} of ${market.symbols.length} symbols.` : "") +
    (points.length ? ` In points, and not charted: ${points.slice(0, 12).join(", ")}${points.length > 12 ? " and more" : ""}.` : "");
  lineChart("volatilities", book.name, volatilities, { missing: NO_FORECAST, range: (_, low, high) => [0, 1.05 * high || 1] });
  const ranked = market?.most_volatile ?? [];
  const rows = ranked.map(([symbol, value]) => [symbol, [percent(value), meter(0, value / ranked[0][1], "blue")]]);
  show("most-volatile", rows.length ? table(["Most volatile now", ""], rows) : null);
}

function drawFeed({ feed, estimators, silent }) {
  const flagged = (text, bad) => element("span", bad ? "red" : "", text);
  const rows = [];
  if (feed?.silence != null) {
    const age = feed.silence < 120 ? counted(Math.round(feed.silence), "second") : counted(Math.round(feed.silence / 60), "minute");
    const accepted = new Map(feed.counts).get("accepted");
    rows.push(
      ["Market", feed.market_open ? "open" : "closed"],
      ["Last tick", flagged(!accepted ? "none yet" : feed.silence < 2 ? "just now" : `${age} ago`, feed.market_open && feed.silence > 300)],
      ["Records waiting to be read", whole(feed.lag)],
    );
  }
  if (feed?.gaps) rows.push(["Times that input was deleted unread", flagged(whole(feed.gaps), true)]);
  for (const [outcome, count] of feed?.counts ?? []) {
    if (count) rows.push([outcome === "accepted" ? "Ticks accepted" : `Ticks left out: ${words(outcome)}`, whole(count)]);
  }
  for (const [reason, count] of feed?.rejected ?? []) {
    if (count) rows.push([`Records rejected: ${words(reason)}`, whole(count)]);
  }
  if (silent) {
    const names = silent.slice(0, 8).join(", ") + (silent.length > 8 ? ` and ${silent.length - 8} more` : "");
    rows.push(["Symbols with no price in the last interval", flagged(names || "none", silent.length)]);
  }
  for (const [estimator, count] of estimators) {
    const source = estimator === "outer-product" ? "closing prices alone" : `ticks (${estimator})`;
    rows.push([`Intervals measured from ${source}`, whole(count)]);
  }
  show("feed", rows.length ? table(null, rows) : empty("Nothing has been read yet."));
}

function drawMarket(book) {
  drawVolatilities(book);
  if (book.market) heatMap("correlations", book.market.symbols, book.market.correlations);
  else clearChart("correlations", NO_FORECAST);
  const missing = "No regime-switching model, such as ms-wmsv, is running in this book.";
  lineChart("turbulence", book.name, book.turbulence, { missing, range: [0, 1] });
}
