// The list of portfolios: their live figures where there are any, and otherwise those of the last close.

// Each after its parent, with its depth. One whose parent is not listed stands at the top.
function asTree(entries) {
  const names = new Set(entries.map((entry) => entry.portfolio));
  const branch = (entry, depth) => [
    [entry, depth],
    ...entries.filter((child) => child.parent === entry.portfolio).flatMap((child) => branch(child, depth + 1)),
  ];
  return entries.filter((entry) => !names.has(entry.parent)).flatMap((entry) => branch(entry, 0));
}

function drawOverview(book, chosen) {
  const live = Boolean(book.now?.count);
  const [entries, count] = live ? [book.now.portfolios, book.now.count] : [book.portfolios, book.portfolio_count];
  byId("overview").hidden = entries.length < 2;
  const rows = asTree(entries).map(([entry, depth]) => {
    const link = Object.assign(element("button", depth ? "child" : "", entry.portfolio), { value: entry.portfolio });
    link.style.marginLeft = `${Math.max(depth - 1, 0)}em`;
    if (entry.portfolio === chosen) link.setAttribute("aria-current", "true");
    const closed = book.portfolios.find(({ portfolio }) => portfolio === entry.portfolio);
    const [test] = closed ? atLevel(closed.backtests, closed.headline) : [];
    const figures = live ? entry : entry.headline;
    const limit = nearestLimit(entry.limits);
    return [
      link,
      money(figures?.var),
      limit ? [element("span", "limit-name", `${LIMIT_NAMES[limit.name] ?? limit.name} `), ...limitMeter(limit)] : "no limit",
      limit ? limitBadge(limit) : "–",
      statusBadge(entry.status),
      money(figures?.es),
      signed(live ? entry.day_pnl : entry.pnl),
      test ? badge(test.zone, test.zone) : "–",
    ];
  });
  const [risk, pnl] = live ? ["Live VaR", "Day's P&L"] : ["Value-at-Risk", "Last P&L"];
  show(
    "portfolios",
    count > rows.length ? element("p", "note", `The ${rows.length} that most need attention, of ${whole(count)}.`) : null,
    table(["Choose one", risk, "Nearest limit", "Limits", "Status", "Expected shortfall", pnl, "Backtest"], rows),
  );
}
