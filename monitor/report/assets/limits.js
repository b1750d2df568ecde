// Limits, as live figures and closes both report them.

const LIMIT_NAMES = { var: "VaR", es: "ES", daily_loss: "Day's loss", gross: "Gross", net: "Net", position: "Largest position" };
const LIMIT_COLOURS = { ok: "green", warning: "yellow", breached: "red" };
const limitBadge = ({ state }) => badge(state, LIMIT_COLOURS[state]);
const limitMeter = ({ use, state }) => [wholePercent(use), meter(0, use, LIMIT_COLOURS[state])];

// The one in the worst state, and among those the most used.
function nearestLimit(limits) {
  const severity = ({ state }) => Object.keys(LIMIT_COLOURS).indexOf(state);
  return [...limits].sort((a, b) => severity(b) - severity(a) || b.use - a.use)[0];
}

function limitTable(limits) {
  const rows = limits.map((limit) => [LIMIT_NAMES[limit.name] ?? limit.name, limitBadge(limit), limitMeter(limit), money(limit.limit)]);
  return table(["Limit", "State", "Used", "Of"], rows);
}
