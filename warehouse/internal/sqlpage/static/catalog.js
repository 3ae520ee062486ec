// The tree of databases, tables and columns. Each branch is fetched when it is opened.

import { api, el, fill } from "/web/dom.js";

const quote = (name) => `\`${name.replaceAll("`", "``")}\``;
const note = (text, kind = "muted") => el("p", { class: kind }, text);

// showCatalog draws the tree, and returns a function that draws it afresh.
export function showCatalog({ root, filter, insert, query }) {
  const opened = new Set(["/api/v1/databases/default/tables"]);
  // A branch shows what it had until it is fetched again, so that a refresh does not flicker.
  const branches = new Map();

  function applyFilter() {
    const wanted = filter.value.trim().toLowerCase();
    for (const table of root.querySelectorAll("[data-table]")) table.hidden = !table.dataset.table.includes(wanted);
  }

  async function load(container, path, draw) {
    try {
      fill(container, draw(await api(path)));
      applyFilter();
    } catch (error) {
      fill(container, note(error.message, "bad"));
    }
  }

  function branch(path, attributes, title, draw) {
    if (!branches.has(path)) branches.set(path, el("div"));
    const children = branches.get(path);
    const ontoggle = ({ target }) => {
      if (!target.open) return opened.delete(path);
      opened.add(path);
      return load(children, path, draw);
    };
    return el("details", { ...attributes, ontoggle, open: opened.has(path) }, el("summary", null, title), children);
  }

  const column = ({ name, type, comment, partition }) =>
    el("button", { class: "column", title: [`${name} ${type}`, comment].filter(Boolean).join("\n"), onclick: () => insert(quote(name)) },
      el("span", null, name), el("span", { class: "mono muted" }, partition && "partition, ", type));

  function table(path, database, name) {
    const preview = el("button", { onclick: () => query(`SELECT * FROM ${quote(database)}.${quote(name)} LIMIT 100`) }, "Query");
    return branch(`${path}/${encodeURIComponent(name)}`, { "data-table": name }, [name, preview], ({ kind, comment, columns }) =>
      [kind === "VIRTUAL_VIEW" && note("A view"), comment !== "" && note(comment), columns.map(column)]);
  }

  function database(name) {
    const path = `/api/v1/databases/${encodeURIComponent(name)}/tables`;
    return branch(path, {}, name, ({ tables }) => (tables.length > 0 ? tables.map((t) => table(path, name, t)) : note("No tables")));
  }

  const refresh = () => load(root, "/api/v1/databases", ({ databases }) => databases.map(database));
  filter.addEventListener("input", applyFilter);
  refresh();
  return refresh;
}
