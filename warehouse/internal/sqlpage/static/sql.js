// The editor, and what its statements give. A tab of the browser has one session, which outlives a reload.

import { api, count, duration, el, fill, table } from "/web/dom.js";
import { showCatalog } from "/catalog.js";

const $ = (id) => document.getElementById(id);
const editor = $("sql");
const noPlan = $("plan").firstChild;
const longCell = 60;
const numeric = /^(tinyint|smallint|int|bigint|float|double|decimal)/;
const colors = { running: "busy", succeeded: "good", canceled: "warn", failed: "bad" };
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

// The paths of the statement that is being followed, and of the one whose rows are shown.
let current = null;
let kept = sessionStorage.getItem("kept");

const notify = (kind, text) => $("messages").append(el("p", { class: `notice ${kind}` }, text));
const close = (path) => path && api(path, { method: "DELETE" }).catch(() => {}); // it expires anyway

function keep(path) {
  const closing = close(kept);
  sessionStorage.setItem("kept", (kept = path) ?? "");
  fill($("shown"));
  $("download").hidden = true;
  return closing;
}

function showTab(shown) {
  for (const name of ["rows", "plan"]) {
    $(name).hidden = name !== shown;
    $(`${name}-tab`).setAttribute("aria-selected", name === shown);
  }
}

function showDatabase(name) {
  sessionStorage.setItem("database", name);
  fill($("database"), name);
}

async function start(body) {
  const post = () => api(`/api/v1/sessions/${sessionStorage.getItem("session")}/statements`, { method: "POST", body });
  if (sessionStorage.getItem("session")) {
    try {
      return await post();
    } catch (error) {
      if (error.status !== 404) throw error;
      // The statement may rely on the current database, so it is not run in another session unasked.
      sessionStorage.removeItem("session");
      showDatabase("default");
      throw new Error("The session has ended, with its database, settings and temporary tables. Run again to start a new one.");
    }
  }
  sessionStorage.setItem("session", (await api("/api/v1/sessions", { method: "POST" })).id);
  return post();
}

function showStatus(status, explain) {
  const running = status.state === "running";
  const facts = [
    running && status.tasks > 0 && `${count(status.done)} of ${plural(status.tasks, "task")}`,
    running && status.waiting,
    !explain && status.ready && !status.error && status.columns.length > 0 && plural(status.rows, "row") + (running ? " so far" : ""),
    status.written > 0 && `${plural(status.written, "row")} written`,
    duration(status.milliseconds),
  ];
  fill($("status"), el("span", { class: `badge ${colors[status.state]}` }, status.state), facts.filter(Boolean).join(" · "));
  if (status.tasks > 0) $("progress").value = status.done / status.tasks;
}

function showRows(columns, rows) {
  const titles = columns.map(({ name, type }) => ({ title: [name, el("small", null, type)], class: numeric.test(type) && "number" }));
  const cell = (text) => {
    if (text === null) return el("i", { class: "muted" }, "NULL");
    return text.length > longCell ? el("span", { title: "Click to see all of it" }, text) : text;
  };
  fill($("rows"), table(titles, rows.map((row) => row.map(cell))), rows.length === 0 && el("p", { class: "muted" }, "No rows."));
}

async function follow(path, explain) {
  let shown = null;
  for (;;) {
    const status = await api(path);
    if (shown === null && status.ready && !status.error && status.columns.length > 0) {
      const answer = await api(`${path}/rows${explain ? "?limit=100000" : ""}`).catch((error) => {
        if (error.status !== 409 || status.state !== "running") throw error;
      });
      if (!answer) continue; // it has failed meanwhile, as its next status will say
      shown = answer.rows.length;
      if (explain) {
        fill($("plan"), el("pre", null, answer.rows.join("\n")));
      } else {
        showRows(status.columns, answer.rows);
        Object.assign($("download"), { href: `${path}/csv`, hidden: false });
      }
    }
    showStatus(status, explain);
    if (!explain && shown !== null && shown < status.rows) fill($("shown"), `The first ${plural(shown, "row")}`);
    if (status.state !== "running") return finish(status, explain);
  }
}

function finish(status, explain) {
  for (const warning of status.warnings) notify("warn", warning);
  if (status.database) showDatabase(status.database);
  if (status.state === "failed") notify("bad", status.error);
  if (explain) return;
  if (status.error) keep(null);
  else if (status.columns.length === 0) fill($("rows"), el("p", { class: "muted" }, "Done. This statement has no rows."));
  refreshCatalog();
}

async function run(sql, explain) {
  current = null;
  setBusy(true);
  showTab(explain ? "plan" : "rows");
  for (const id of ["messages", "status", explain ? "plan" : "rows"]) fill($(id));
  if (!explain) fill($("plan"), noPlan);
  try {
    if (!explain) await keep(null);
    current = `/api/v1/statements/${(await start({ sql, explain })).id}`;
    if (!explain) keep(current);
    $("cancel").disabled = false;
    await follow(current, explain);
  } catch (error) {
    notify("bad", error.message);
  }
  if (explain) close(current);
  setBusy(false);
}

function setBusy(busy) {
  $("run").disabled = $("explain").disabled = busy;
  $("cancel").disabled = true;
  $("progress").hidden = !busy;
  $("progress").removeAttribute("value");
}

// runEditor pads a selection, so that an error's line and column are those of the editor.
function runEditor(explain) {
  if ($("run").disabled) return;
  const { value, selectionStart: from, selectionEnd: to } = editor;
  run(from === to ? value : value.slice(0, from).replace(/./gu, " ") + value.slice(from, to), explain);
}

function insert(text, from = editor.selectionStart, to = editor.selectionEnd, selection = "end") {
  editor.setRangeText(text, from, to, selection);
  editor.focus();
  editor.dispatchEvent(new Event("input"));
}

// query adds a statement after what the user has typed, selects it, and runs it.
function query(sql) {
  const end = editor.value.length;
  if (editor.value.trim() !== "") insert(editor.value.trimEnd().endsWith(";") ? "\n" : "\n;\n", end, end);
  insert(`${sql};`, editor.value.length, editor.value.length, "select");
  runEditor(false);
}

const refreshCatalog = showCatalog({ root: $("catalog"), filter: $("filter"), insert, query });
editor.value = sessionStorage.getItem("sql") ?? "";
showDatabase(sessionStorage.getItem("database") ?? "default");
keep(null); // what ran before a reload has nobody to watch it

editor.addEventListener("input", () => sessionStorage.setItem("sql", editor.value));
editor.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  runEditor(false);
});
$("run").addEventListener("click", () => runEditor(false));
$("explain").addEventListener("click", () => runEditor(true));
$("cancel").addEventListener("click", () => api(`${current}/cancel`, { method: "POST" }).catch((error) => notify("bad", error.message)));
$("refresh").addEventListener("click", refreshCatalog);
$("rows").addEventListener("click", ({ target }) => target.closest("td")?.classList.add("open"));
for (const name of ["rows", "plan"]) $(`${name}-tab`).addEventListener("click", () => showTab(name));
