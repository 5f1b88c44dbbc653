// Renders the Reloads panel, and the problems of an edit that was rejected.

import { byId, el, keepRows, refill } from "./dom.js";
import { clockTime, counted } from "./words.js";

const KINDS = {
  started: ["good", "started", "The app started"],
  restarted: ["busy", "restarted", "The app's structure changed"],
  config: ["good", "applied", "Changed"],
  texts: ["good", "applied", "The texts changed"],
  warning: ["warn", "warning", ""],
  failed: ["bad", "refused", "The edit was not applied"],
};

export function showReloads(entries) {
  keepRows(byId("reload-entries"), entries, (entry) => entry.id, drawEntry);
  const standing = entries.find((entry) => entry.standing) ?? null;
  byId("standing").hidden = byId("edit-refused").hidden = !standing;
  const title = "The last edit was not applied, and the app goes on as it was";
  refill(byId("standing"), standing, () => standing && [el("h2", {}, title), drawProblems(standing)]);
}

function drawEntry(entry) {
  const [tone, label, words] = KINDS[entry.kind];
  const count = entry.problems.length + entry.more;
  return el(
    "li",
    {},
    el("time", { datetime: entry.at }, clockTime(entry.at)),
    el("span.what", {}, `${words} ${entry.message}`.trim()),
    el(`span.pill.${tone}`, {}, label),
    count > 0 && el("details", {}, el("summary", {}, counted(count, "problem")), drawProblems(entry)),
  );
}

function drawProblems({ problems, more }) {
  return [problems.map(drawProblem), more > 0 && el("p.quiet", {}, `And ${more} more, which the log has.`)];
}

function drawProblem({ severity, code, message, file, line, column, excerpt, hint }) {
  const [before, marked, after] = excerpt ?? [];
  return el(
    "div.problem",
    {},
    el("p", {}, el(`span.pill.${severity === "error" ? "bad" : "warn"}`, {}, code), " ", el("strong", {}, message)),
    el("code.quiet", {}, line ? `${file}:${line}:${column}` : file),
    excerpt && el("pre", {}, el("span.quiet", {}, `${line} | `), before, el("mark", {}, marked || " "), after),
    el("p", {}, el("span.quiet", {}, "hint: "), hint),
  );
}
