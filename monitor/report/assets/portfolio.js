// The chosen portfolio's headline figures and limits: the live ones where there are any, and otherwise the last close's.

const atLevel = (rows, figure) => rows.filter((row) => row.horizon === figure?.horizon && row.confidence === figure?.confidence);

function tiles(live, closed) {
  const [test] = closed ? atLevel(closed.backtests, closed.headline) : [];
  const record = test
    ? tile(content.live ? "Recent backtest" : "Backtest, whole run", words(test.zone), `${counted(test.breaches, "breach", "breaches")} in ${counted(test.observations, "forecast")}`, ZONE_COLOURS[test.zone])
    : tile("Backtest", "–", "too few forecasts yet");
  if (live) {
    return [
      tile("Live VaR", money(live.var), "of what is held now"),
      tile("Live ES", money(live.es), "the mean loss beyond it"),
      tile("Day's P&L", signed(live.day_pnl), `${signed(live.running_pnl)} since the last close`),
      tile("Gross exposure", money(live.gross_exposure), ""),
      tile("Net exposure", signed(live.net_exposure), ""),
      record,
    ];
  }
  const { headline } = closed;
  return [
    tile("Value-at-Risk (VaR)", money(headline?.var), headline ? `at ${level(headline.confidence)} confidence` : ""),
    tile("Expected shortfall (ES)", money(headline?.es), "the average loss beyond VaR"),
    tile("Last profit or loss", signed(closed.pnl), "in the last interval"),
    tile("Gross exposure", money(closed.gross_exposure), ""),
    record,
  ];
}

function verdict(book, { portfolio, headline, limits }, lead) {
  if (!headline) return [lead, strong(portfolio), " has no VaR at this close."];
  const over = limits.find(({ name, use }) => name === "var" && use > 1);
  return [
    lead,
    `Over the next ${duration(book, headline.horizon)}, `,
    strong(portfolio),
    ` has a ${level(1 - headline.confidence)} chance of losing more than `,
    strong(money(headline.var)),
    ". ",
    over ? strong(`That is over its limit of ${money(over.limit)}.`, "red") : null,
  ];
}

function drawHeadline(book, live, closed) {
  const figure = live ?? closed;
  byId("now").hidden = !figure;
  if (!figure) return;
  byId("now").classList.toggle("degraded", figure.status === "degraded");
  const parents = lineage(book, figure.portfolio).flatMap((parent) => [link(book, parent), " › "]);
  const when = live ? `now, as of ${instant(live.as_of)} UTC` : `at the last close, ${moment(closed.as_of)} UTC`;
  const stamp = element("small", "", when, book.currency ? `, in ${book.currency}` : "");
  show("now-heading", element("h2", "", ...parents, `${figure.portfolio} `, stamp), caveat(figure));
  show("tiles", ...tiles(live, closed));
  show("limits", limitSheet(book, figure) ?? empty(figure.status === "ok" ? "This portfolio has no limit of its own." : "No limit of this portfolio's own is being watched."));
  const lead = live && closed ? element("span", "aside", `At the last close, ${moment(closed.as_of)} UTC: `) : null;
  const ownReasons = live && closed && closed.reasons.some((reason) => !live.reasons.includes(reason));
  show("verdict", closed && element("p", "", ...verdict(book, closed, lead)), ownReasons ? caveat(closed, "At that close: ") : null);
}
