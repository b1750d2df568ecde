// The chosen portfolio's record and its models.

const REVALUED = "A portfolio with options is revalued in full, and has no weights of its own.";
const UNCHARTED = "The report charts the 100 portfolios that most need attention, and this is not one of them.";
const RECENT = "Of the latest forecasts only: 250, unless the book sets backtest_window. A replay's report tests its whole run, so the two can differ.";
const WHOLE_RUN = "Of the whole run. The live page tests only the latest forecasts, so the two can differ.";
const expected = (forecasts, { confidence }) => formatter({ maximumFractionDigits: 1 })(forecasts * (1 - confidence));

function drawOutcomes(book, key, { headline, history }) {
  byId("outcomes-note").textContent = "";
  if (!history) return clearChart("outcomes", UNCHARTED);
  const { outcomes, forecasts, breaches, closes_over_limit } = history;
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

function drawBacktests(book, closed) {
  const pValue = (value) => element("span", value < 0.05 ? "red" : "", value < 0.01 ? "<0.01" : value.toFixed(2));
  // A close restored from an earlier release has Kupiec's test alone.
  const countTest = (test) => test.coverage_p ?? test.kupiec_p;
  const columns = [
    { title: "VaR", cell: (test) => `${level(test.confidence)}, ${duration(book, test.horizon).replace(/^(?=\D)/, "1 ")}` },
    { title: "Confidence", value: (test) => test.confidence },
    { title: "Horizon", value: (test) => test.horizon },
    column("Verdict", "zone", zoneBadge),
    column("Breaches", "breaches", (breaches, test) => `${whole(breaches)} in ${whole(test.observations)}`),
    { title: "Forecasts", value: (test) => test.observations },
    { title: "Expected", cell: (test) => expected(test.observations, test) },
    { title: "Their number (p)", value: countTest, cell: (test) => pValue(countTest(test)) },
    column("Their timing (p)", "independence_p", pValue),
    column("Their size (p)", "es_p", pValue),
  ];
  const overlap = "Longer forecasts overlap, so one loss can breach several. The verdicts allow for that.";
  show(
    "backtests",
    sheet("backtests", book, closed, columns, closed.backtests) ?? empty("Too few forecasts have been tested yet."),
    closed.backtests.length ? note(content.live ? RECENT : WHOLE_RUN) : null,
    closed.backtests.some((test) => test.horizon > 1) ? note(overlap) : null,
  );
}

function drawModels(book, closed) {
  const [figures, health, weights] = [atLevel(closed.risk, closed.headline), new Map(book.models), new Map(closed.weights)];
  const names = new Set(["pool", ...figures.map((figure) => figure.model), ...health.keys()]);
  const rows = [...names].map((model) => ({ ...figures.find((row) => row.model === model), model, weight: weights.get(model) }));
  const share = (weight, row) =>
    row.var == null && health.has(row.model) ? statusBadge(health.get(row.model)) : weight == null ? "" : [wholePercent(weight), meter(0, weight, "blue")];
  const columns = [
    column("Model", "model", (name) => (name === "pool" ? strong(name) : name)),
    column("VaR", "var", money),
    column("ES", "es", money),
    column("Weight", "weight", share),
  ];
  show("models", sheet("models", book, closed, columns, rows));
}

function drawStatistics(book, closed) {
  const key = [book.name, closed.portfolio];
  drawOutcomes(book, key, closed);
  drawBacktests(book, closed);
  drawModels(book, closed);
  if (closed.history) stackedChart("weights", key, closed.history.weights, closed.greeks.length ? REVALUED : "No model is in the pool yet.");
  else clearChart("weights", UNCHARTED);
}
