// The chosen portfolio: its live figures, and everything about its last close.

const STATUS_COLOURS = { ok: "green", warming_up: "blue", degraded: "red", live: "green", failed: "red" };
const REVALUED = "A portfolio with options is revalued in full, and has no weights of its own.";
const statusBadge = (status) => badge(words(status), STATUS_COLOURS[status]);
const atLevel = (rows, figure) => rows.filter((row) => row.horizon === figure?.horizon && row.confidence === figure?.confidence);
const expected = (forecasts, { confidence }) => formatter({ maximumFractionDigits: 1 })(forecasts * (1 - confidence));
const liveFigure = (book, name) => book.now?.portfolios.find(({ portfolio }) => portfolio === name);

function caveat({ status, reasons }) {
  const more = reasons.length > 5 ? `; and ${reasons.length - 5} more` : "";
  return status === "ok" ? null : element("p", "notice", statusBadge(status), " ", reasons.slice(0, 5).join("; "), more);
}

function drawNow(book, name) {
  const figure = liveFigure(book, name);
  byId("now").hidden = !figure;
  if (!figure) return;
  const stamp = `as of ${instant(figure.as_of)} UTC${figure.parent ? `; part of ${figure.parent}` : ""}`;
  show("now-heading", element("h2", "", `${name} now `, element("small", "", stamp)), caveat(figure));
  show(
    "now-figures",
    tile("Live VaR", money(figure.var), "of what is held now"),
    tile("Live ES", money(figure.es), "the average loss beyond it"),
    tile("Day's P&L", signed(figure.day_pnl), "with trades and fees"),
    tile("Gross exposure", money(figure.gross_exposure), ""),
    tile("Net exposure", signed(figure.net_exposure), ""),
  );
  show("now-limits", figure.limits.length ? limitTable(figure.limits) : empty("No limit is being watched."));
}

function drawVerdict(book, { portfolio, status, reasons, headline, limit }) {
  const sentence = headline
    ? [
        `Over the next ${duration(book, headline.horizon)}, `,
        strong(portfolio),
        ` has a ${level(1 - headline.confidence)} chance of losing more than `,
        strong(money(headline.var)),
        ". ",
        limit?.breached ? strong(`That is over its limit of ${money(limit.var_limit)}.`, "red") : null,
      ]
    : [strong(portfolio), " has no VaR at this close."];
  show("verdict", element("p", "", ...sentence), caveat({ status, reasons }));
}

function drawTiles(book, { portfolio, headline, limits, pnl, backtests }) {
  const [test] = atLevel(backtests, headline);
  const running = liveFigure(book, portfolio)?.running_pnl;
  const limit = nearestLimit(limits);
  byId("tiles").replaceChildren(
    tile("Value-at-Risk (VaR)", money(headline?.var), headline ? `at ${level(headline.confidence)} confidence` : ""),
    tile("Expected shortfall (ES)", money(headline?.es), "the average loss beyond VaR"),
    limit
      ? tile("Limit used", wholePercent(limit.use), `${LIMIT_NAMES[limit.name]}, of ${money(limit.limit)}`, LIMIT_COLOURS[limit.state])
      : tile("Limit used", "–", headline ? "no limit is set" : ""),
    tile("Last profit or loss", signed(pnl), running == null ? "in the last interval" : `${signed(running)} since that close`),
    test
      ? tile("Backtest", test.zone, `${counted(test.breaches, "breach", "breaches")} in ${counted(test.observations, "forecast")}`, test.zone)
      : tile("Backtest", "–", "too few forecasts yet"),
  );
}

function drawOutcomes(book, key, { headline }, { outcomes, forecasts, breaches, closes_over_limit }) {
  const period = duration(book, headline?.horizon ?? 1);
  const bar =
    outcomes.span > 1
      ? `Each bar runs from the worst to the best of ${outcomes.span} closes.`
      : `Each bar is the profit or loss (P&L) over ${/^\d/.test(period) ? period : `one ${period}`}.`;
  const record = headline
    ? ` ${counted(breaches, "breach", "breaches")} in ${counted(forecasts, "forecast")}; about ${expected(forecasts, headline)} would be expected.`
    : "";
  const limit = closes_over_limit ? ` VaR was over its limit at ${counted(closes_over_limit, "close")}.` : "";
  byId("outcomes-note").textContent = `${bar} A loss beyond the VaR forecast for it is a breach.${record}${limit}`;

  const losses = (values) => values.map((value) => (value == null ? null : -value));
  const value = (_, amount) => signed(amount);
  const bars = (colour) => ({ width: 0, fill: colour, paths: uPlot.paths.bars({ size: [0.7, 14, 1] }), value });
  const columns = [
    outcomes.best.map((best) => (best > 0 ? best : null)),
    outcomes.pnl.map((pnl) => (pnl <= 0 ? pnl : null)),
    losses(outcomes.es),
    losses(outcomes.var),
    outcomes.pnl.map((pnl, index) => (outcomes.breaches[index] ? pnl : null)),
  ];
  const [red, thin] = [theme("red"), outcomes.as_of.length > 1000];
  const series = [
    { label: "Profit", ...bars(`${theme("green")}77`) },
    { label: "Loss", ...bars(theme("bar")) },
    { label: "Expected shortfall", stroke: `${theme("violet")}99`, width: thin ? 0.5 : 1, value },
    { label: "VaR", stroke: theme("blue"), width: thin ? 0.8 : 1.8, value },
    { label: "Breach", stroke: red, fill: red, paths: () => null, points: { show: true, size: thin ? 5 : 8, fill: red }, value },
  ];
  timeChart("outcomes", key, outcomes.as_of, columns, { height: 290, series, axis: compact });
}

// For each part of a VaR: the figure with a bar, and its part of ES.
function shares(parts) {
  const [low, high] = [Math.min, Math.max].map((pick) => pick(0, ...parts.map((part) => part.var)));
  const place = (value) => (value - low) / (high - low || 1);
  return (part) => [[money(part.var), meter(place(0), place(part.var), part.var < 0 ? "green" : "blue")], money(part.es)];
}

function drawContributions({ contributions }) {
  if (!contributions.length) return show("contributions", empty("No VaR to share out."));
  const cells = shares(contributions);
  const foreign = contributions.some((position) => position.currency_var != null);
  const currency = (position) => (foreign ? [money(position.currency_var)] : []);
  const rows = contributions.map((position) => [position.symbol, money(position.exposure), ...cells(position), ...currency(position)]);
  const headings = ["Position", "Exposure", "Part of VaR", "Part of ES", ...(foreign ? ["VaR from currency"] : [])];
  show("contributions", table(headings, rows));
}

function drawChildren(book, { portfolio, children }) {
  byId("children-card").hidden = !children.length;
  const cells = shares(children);
  const alone = (name) => book.portfolios.find((entry) => entry.portfolio === name)?.headline?.var;
  const rows = children.map((child) =>
    child.portfolio === portfolio
      ? ["Its own positions", "–", ...cells(child)]
      : [child.portfolio, money(alone(child.portfolio)), ...cells(child)],
  );
  show("children", table(["Child", "Its VaR alone", "Part of VaR", "Part of ES"], rows));
}

function drawBacktests(book, { backtests }) {
  if (!backtests.length) return show("backtests", empty("Too few forecasts have been tested yet."));
  const pValue = (value) => element("span", value < 0.05 ? "red" : "", value < 0.01 ? "<0.01" : value.toFixed(2));
  const rows = backtests.map((test) => [
    `${level(test.confidence)}, ${duration(book, test.horizon).replace(/^(?=\D)/, "1 ")}`,
    badge(test.zone, test.zone),
    `${whole(test.breaches)} in ${whole(test.observations)}`,
    expected(test.observations, test),
    ...[test.kupiec_p, test.independence_p, test.es_p].map(pValue),
  ]);
  const overlap = "Longer forecasts overlap, so one loss can breach several. The verdicts allow for that.";
  show(
    "backtests",
    table(["VaR", "Verdict", "Breaches", "Expected", "Their number\u00a0(p)", "Their timing\u00a0(p)", "Their size\u00a0(p)"], rows),
    backtests.some((test) => test.horizon > 1) ? element("p", "note", overlap) : null,
  );
}

function drawModels(book, { headline }, { risk, weights }) {
  const figures = atLevel(risk, headline);
  const health = new Map(book.models ?? []);
  const names = new Set(["pool", ...figures.map((figure) => figure.model), ...health.keys()]);
  const rows = [...names].map((name) => {
    const figure = figures.find((row) => row.model === name);
    const weight = weights.lines.find((line) => line.name === name)?.values.at(-1);
    const share = weight == null ? "" : [wholePercent(weight), meter(0, weight, "blue")];
    const state = !figure && health.has(name) ? statusBadge(health.get(name)) : share;
    return [name === "pool" ? strong(name) : name, money(figure?.var), money(figure?.es), state];
  });
  show("models", table(["Model", "VaR", "ES", "Weight"], rows));
}

// What changes between closes.
function drawLive(book, name) {
  const known = liveFigure(book, name) ?? book.details.find((entry) => entry.portfolio === name);
  const chosen = (known ?? book.details[0] ?? book.now?.portfolios[0])?.portfolio;
  drawOverview(book, chosen);
  drawNow(book, chosen);
  drawBreakdown(book, chosen);
  return chosen;
}

function drawPortfolio(book, name) {
  const chosen = drawLive(book, name);
  const details = book.details.find((entry) => entry.portfolio === chosen);
  byId("portfolio").hidden = !details;
  if (!details) return;
  const summary = book.portfolios.find((entry) => entry.portfolio === chosen);
  const key = [book.name, chosen];
  byId("close-heading").textContent = `At the last close, ${moment(book.as_of)} UTC`;
  drawVerdict(book, summary);
  drawTiles(book, summary);
  byId("limits-card").hidden = !summary.limits.length || Boolean(liveFigure(book, chosen));
  show("limits", limitTable(summary.limits));
  drawChildren(book, details);
  drawOutcomes(book, key, summary, details);
  drawContributions(details);
  drawBacktests(book, summary);
  drawModels(book, summary, details);
  stackedChart("weights", key, details.weights, details.greeks.length ? REVALUED : "No model is in the pool yet.");
}
