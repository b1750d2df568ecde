// Limits and statuses, as live figures and closes both report them.

const LIMIT_NAMES = { var: "VaR", es: "ES", daily_loss: "Day's loss", gross: "Gross", net: "Net", position: "Largest position", stress: "Stress loss" };
const LIMIT_COLOURS = { ok: "green", warning: "yellow", breached: "red" };
const STATUS_COLOURS = { ok: "green", warming_up: "blue", degraded: "red", live: "green", failed: "red" };
const ZONE_COLOURS = { green: "green", yellow: "yellow", red: "red" };

const limitName = (name) => LIMIT_NAMES[name] ?? name;
const statusBadge = (status) => badge(words(status), STATUS_COLOURS[status] ?? "grey");
const zoneBadge = (zone) => (zone ? badge(words(zone), ZONE_COLOURS[zone] ?? "grey") : "–");

// A limit is not known to be kept while the figure is in doubt.
const limitColour = ({ state }, status) => (state === "ok" && status === "degraded" ? "grey" : LIMIT_COLOURS[state]);
const limitBadge = (limit, status) => badge(limitColour(limit, status) === "grey" ? "in doubt" : limit.state, limitColour(limit, status));
const limitMeter = (limit, status) => [element("span", limitColour(limit, status), wholePercent(limit.use)), meter(0, limit.use, limitColour(limit, status))];

function caveat({ status, reasons }, lead = "") {
  if (status === "ok") return null;
  const more = reasons.length > 5 ? `; and ${reasons.length - 5} more` : "";
  return element("p", `notice ${status === "degraded" ? "red" : ""}`, statusBadge(status), " ", lead, reasons.slice(0, 5).join("; "), more);
}

function limitSheet(book, figure) {
  const columns = [
    column("Limit", "name", limitName),
    column("State", "state", (_, limit) => limitBadge(limit, figure.status)),
    column("Used", "use", (_, limit) => limitMeter(limit, figure.status)),
    column("Of", "limit", money),
  ];
  return sheet("limits", book, figure, columns, figure.limits);
}
