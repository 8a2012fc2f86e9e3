// Replicas and servers, and the calls and tokens that the session has used.

import { h } from "./dom.js";
import { badge, count } from "./words.js";

const MEASURES = {
  requests: "Model calls",
  reads: "Reads",
  writes: "Writes",
  prompt_tokens: "Tokens in",
  cached_tokens: "… cached",
  completion_tokens: "Tokens out",
};
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export function health({ proxy, session }) {
  const replicas = proxy.replicas.map(({ url, load, problem }) =>
    part(url.replace(/^https?:\/\//, ""), problem, load > 0 && count(load, "request")),
  );
  const servers = proxy.servers.map(({ name, problem }) => part(name, problem));
  const unversioned =
    proxy.workspace_problem && `Files are not versioned: ${proxy.workspace_problem}`;
  return [
    session && group("Usage", usage(session.usage)),
    replicas.length > 0 && group("Replicas", h("ul", {}, replicas)),
    servers.length > 0 && group("Servers", h("ul", {}, servers)),
    [proxy.config_problem, unversioned].map((problem) => problem && h("p.warning", {}, problem)),
  ];
}

const group = (title, content) => h("section", {}, h("h2", {}, title), content);

function part(name, problem, load) {
  const remark = problem || load;
  return h(
    "li.part",
    {},
    h("span.subject", {}, name, remark && h("span.remark", {}, remark)),
    badge(problem ? "down" : "up"),
  );
}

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
