// Replicas and servers, and the calls and tokens that the session has used.

import { h } from "./dom.js";
import { badge, count, prose } from "./words.js";

const MEASURES = {
  requests: "Model calls",
  reads: "Reads",
  writes: "Writes",
  prompt_tokens: "Tokens in",
  cached_tokens: "… cached",
  completion_tokens: "Tokens out",
};
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** Unless the page `isLive`, nothing is known of what lies behind the proxy. */
export function health({ proxy, session }, isLive) {
  const part = (name, word, remark) =>
    h(
      "li.part",
      {},
      h("span.subject", {}, name),
      badge(isLive ? word : "unknown"),
      isLive && remark && h("span.remark", {}, prose(remark)),
    );
  const replicas = proxy.replicas.map((each) => {
    const load = each.load > 0 && count(each.load, "request");
    return part(each.url.replace(/^https?:\/\//, ""), stateOf(each), each.problem || load);
  });
  const servers = proxy.servers.map((each) => part(each.name, stateOf(each), each.problem));
  const gaps = session?.gaps.map((each) => part(each.part, each.state, each.reason)) ?? [];
  const unversioned =
    proxy.workspace_problem && `Files are not versioned: ${proxy.workspace_problem}`;
  return [
    [proxy.config_problem, unversioned].map((text) => text && h("p.warning", {}, prose(text))),
    list("Outside the proxy", gaps),
    list("Models", replicas),
    list("Servers", servers),
    session && group("Usage", usage(session.usage)),
  ];
}

function stateOf({ problem, needs_login }) {
  if (needs_login) return "needs login";
  return problem ? "down" : "up";
}

const group = (title, content) => h("section", { "data-key": title }, h("h2", {}, title), content);
const list = (title, items) => items.length > 0 && group(title, h("ul", {}, items));

function usage({ turn, session }) {
  const cell = (number) => h("td", { title: number.toLocaleString() }, compact.format(number));
  const row = ([name, label]) =>
    h("tr", {}, h("th", { scope: "row" }, label), cell(turn[name]), cell(session[name]));
  const columns = ["Turn", "All"].map((label) => h("th", { scope: "col" }, label));
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, h("td", {}), columns)),
    h("tbody", {}, Object.entries(MEASURES).map(row)),
  );
}
