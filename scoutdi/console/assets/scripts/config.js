// Renders the Config panel: the table of properties.

import { byId, el, keepRows, setText } from "./dom.js";
import { matcher } from "./words.js";

const MOST_SHOWN = 500;

export class ConfigTable {
  constructor() {
    Object.assign(this, { filter: byId("config-filter"), properties: [] });
    this.filter.addEventListener("input", () => this.show(this.properties));
  }

  show(properties) {
    this.properties = properties;
    const matches = matcher(this.filter.value);
    const found = properties.filter((each) => matches(each.key, each.value, each.source, each.description));
    keepRows(byId("config-rows"), found.slice(0, MOST_SHOWN), (each) => JSON.stringify(each), drawProperty);
    const more = found.length > MOST_SHOWN ? `And ${found.length - MOST_SHOWN} more; use the filter.` : "";
    setText(byId("config-footnote"), found.length ? more : properties.length ? "Nothing matches." : "No properties.");
  }
}

function drawProperty({ key, value, secret, description, source, sources }) {
  const weaker = (each) => el("small", {}, "over ", el("code", {}, `${each.source}: ${each.value}`));
  return el(
    "tr",
    { "data-key": key },
    el("td", {}, el("code.key", {}, key), description && el("small", {}, description)),
    el(
      "td",
      {},
      value ? el("code.value", {}, value) : el("span.quiet", {}, value === null ? "—" : "empty"),
      secret && [" ", el("span.pill", {}, "secret")],
    ),
    el("td", {}, el(sources.length ? "code" : "span.quiet", {}, source), sources.slice(1).map(weaker)),
  );
}
