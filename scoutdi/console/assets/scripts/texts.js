// Renders the Texts panel: how complete each locale is, and the texts of the selected locale.

import { byId, el, fill, setText } from "./dom.js";
import { ask } from "./requests.js";
import { matcher, place } from "./words.js";

const MOST_SHOWN = 200;

export class TextTable {
  constructor() {
    Object.assign(this, { filter: byId("text-filter"), rows: [], requests: 0 });
    this.filter.addEventListener("input", () => this.drawRows());
  }

  show(locales, preferred) {
    const named = (name) => locales.find((each) => each.locale === name);
    fill(byId("locales"), locales.map((coverage) => this.drawLocale(coverage)));
    this.choose(named(this.chosen) ?? named(preferred) ?? locales[0]);
  }

  drawLocale(coverage) {
    const { locale, translated, total, mismatched } = coverage;
    const bar = el(`span.${translated < total || mismatched.length ? "warn" : "good"}`);
    bar.style.width = `${total ? (100 * translated) / total : 100}%`;
    return el(
      "button",
      { type: "button", value: locale, click: () => this.choose(coverage) },
      el("strong", {}, locale),
      el("span.quiet", {}, `${translated}/${total}`, mismatched.length > 0 && `, ${mismatched.length} mismatched`),
      el("span.bar", {}, bar),
    );
  }

  async choose(coverage) {
    const request = ++this.requests;
    this.chosen = coverage?.locale;
    for (const button of byId("locales").children) button.setAttribute("aria-pressed", button.value === this.chosen);
    const reply = await (coverage ? ask("GET", "/texts", { locale: this.chosen }).catch((error) => ({ error })) : {});
    if (request !== this.requests) return;
    this.rows = reply.texts ? troubleFirst(coverage, reply.texts) : [];
    this.drawRows();
    if (reply.error) setText(byId("text-footnote"), `The texts cannot be read: ${reply.error.message}`);
  }

  drawRows() {
    const matches = matcher(this.filter.value);
    const found = this.rows.filter((row) => matches(row.key, row.text, row.fault));
    fill(byId("text-rows"), found.slice(0, MOST_SHOWN).map(drawText));
    const more = found.length > MOST_SHOWN ? `And ${found.length - MOST_SHOWN} more; use the filter.` : "";
    setText(byId("text-footnote"), found.length ? more : this.rows.length ? "Nothing matches." : "No texts.");
  }
}

function troubleFirst({ missing, mismatched }, pairs) {
  const rows = new Map(pairs.map(([key, text]) => [key, { key, text }]));
  const braced = (names) => names.map((name) => `{${name}}`).join(" ") || "none";
  for (const key of missing) rows.set(key, { key, ...rows.get(key), fault: "missing" });
  for (const { key, found, expected, ...where } of mismatched) {
    const note = `${place(where)} has the placeholders ${braced(found)}, not ${braced(expected)}`;
    rows.set(key, { key, ...rows.get(key), fault: "mismatched", note });
  }
  return [...rows.values()].sort((a, b) => !a.fault - !b.fault);
}

function drawText({ key, text, fault, note }) {
  return el(
    "tr",
    { "data-key": key },
    el("td", {}, el("code.key", {}, key)),
    el(
      "td",
      {},
      fault && [el("span.pill.warn", {}, fault), " "],
      el(fault === "missing" ? "span.value.quiet" : "span.value", { dir: "auto" }, text),
      note && el("small", {}, note),
    ),
  );
}
