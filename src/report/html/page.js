// Draws the report in the JSON block. Text from there only ever becomes a text node or a tooltip.
"use strict";

const MARGIN = 48; // the column of step numbers
const INSET = 34; // left of each event, for arrows within a lane
const TEXT_LINE = 18;
const MOST_THREADS_LISTED = 12; // with more, empty buffers are not listed

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);

function add(parent, tag, className, text) {
  const element = parent.appendChild(document.createElement(tag));
  element.className = className;
  element.textContent = text;
  return element;
}

// Returns the element of each line, by number.
function drawSource() {
  const lines = new Map();
  let previous = 0;
  for (const [key, text] of report.source) {
    const number = key % report.files.lines;
    if (number === 1) {
      previous = 0;
      const name = report.files.names[Math.floor(key / report.files.lines)];
      if (name) add(byId("source"), "div", "line file", name);
    }
    if (number > previous + 1) {
      add(byId("source"), "div", "line comment", `(lines ${previous + 1} to ${number - 1} are left out)`);
    }
    const line = add(byId("source"), "div", "line", "");
    const comment = text.includes("//") ? text.indexOf("//") : text.length;
    add(add(line, "span", "", text.slice(0, comment)), "span", "comment", text.slice(comment));
    line.dataset.number = number;
    lines.set(key, line);
    previous = number;
  }
  return lines;
}

// Returns a row per step, with its elements and the position of its event.
function drawTimeline({ threads, steps }) {
  const active = new Set(steps.map((step) => step.thread));
  const lanes = new Map([...threads.keys()].filter((id) => active.has(id)).map((id, lane) => [id, lane]));
  const room = byId("timeline").clientWidth - MARGIN - 16;
  const width = Math.floor(Math.max(190, Math.min(360, room / Math.max(1, lanes.size))));
  for (const [name, pixels] of [["--margin", MARGIN], ["--inset", INSET], ["--lane", width]]) {
    byId("timeline").style.setProperty(name, `${pixels}px`);
  }
  byId("canvas").style.minWidth = `${MARGIN + lanes.size * width}px`;
  for (const id of lanes.keys()) {
    add(byId("lanes"), "div", "", threads[id][0]).title = threads[id][0];
  }
  let top = 0;
  return steps.map((step) => {
    const element = add(byId("canvas"), "div", "row", "");
    add(element, "span", "number", step.kind === "gap" ? "" : step.number);
    const event = add(element, "div", `event ${step.kind}${step.overtakes ? " overtakes" : ""}`, "");
    add(event, "div", "", step.text);
    step.effects.forEach((effect) => add(event, "div", "effect", effect));
    if (step.overtakes) add(event, "div", "warning", `overtakes ${step.overtakes.store}`);
    event.title = [step.text, ...step.effects].join("\n");
    const left = MARGIN + (lanes.get(step.thread) ?? 0) * width + INSET;
    const height = event.children.length * TEXT_LINE + 9;
    event.style.marginLeft = `${left - MARGIN}px`;
    element.style.height = `${height}px`;
    top += height;
    return { step, element, event, left, right: left + width - INSET - 6, y: top - height / 2, arrows: [] };
  });
}

function curve(from, to, bulge) {
  if (from.left === to.left) {
    const x = from.left - bulge;
    return `M${from.left} ${from.y + 3} C${x} ${from.y + 3} ${x} ${to.y - 3} ${to.left} ${to.y - 3}`;
  }
  const [start, end, pull] = from.left < to.left ? [from.right, to.left, 26] : [from.left, to.right, -26];
  return `M${start} ${from.y} C${start + pull} ${from.y} ${end - pull} ${to.y} ${end} ${to.y}`;
}

function drawArrows(rows) {
  const shown = new Map(rows.filter((row) => row.step.kind !== "gap").map((row) => [row.step.number, row]));
  function draw(number, to, className, bulge) {
    const from = shown.get(number);
    if (!from) return;
    const path = byId("arrows").appendChild(document.createElementNS(byId("arrows").namespaceURI, "path"));
    path.setAttribute("class", className);
    path.setAttribute("d", curve(from, to, bulge));
    from.arrows.push(path);
    to.arrows.push(path);
  }
  for (const row of rows) {
    const { kind, sources, overtakes } = row.step;
    for (const number of sources) {
      draw(number, row, kind === "flush" ? "to-flush" : "to-load", kind === "flush" ? 22 : 32);
    }
    if (overtakes) draw(overtakes.number, row, "overtaking", 42);
  }
}

function drawStep(run, step, isLast) {
  const panel = byId("step");
  panel.replaceChildren();
  if (!step) {
    add(panel, "div", "", "Before the first step.");
    for (const [name, locals] of run.threads.filter((thread) => thread[1]).slice(0, MOST_THREADS_LISTED)) {
      add(panel, "div", "note", `${name} starts with ${locals}`);
    }
  } else {
    if (step.kind !== "gap") add(panel, "b", "", `${run.threads[step.thread][0]}, ${step.place}`);
    add(panel, "div", "statement", step.text);
    step.effects.forEach((effect) => add(panel, "div", "", effect));
    step.calls.forEach((call) => add(panel, "div", "note", `in ${call}`));
    if (step.overtakes) add(panel, "div", "warning", `Its store ${step.overtakes.store} is still in its buffer.`);
  }
  if (isLast) add(panel, "div", "warning", "The run has gone wrong.");
}

// Shows memory and buffers after `steps`.
function drawState(run, steps) {
  const memory = new Map(steps.flatMap((step) => step.writes));
  const buffers = new Map(steps.flatMap((step) => step.buffers).map(([id, ...buffer]) => [id, buffer]));
  const last = steps.at(-1) ?? { reads: [], writes: [] };
  const touched = new Set([...last.reads, ...last.writes.map(([cell]) => cell)]);
  function entry(list, name, value, isCurrent) {
    add(list, "dt", isCurrent ? "current" : "", name);
    return add(list, "dd", isCurrent ? "current" : "", value);
  }

  byId("buffers").replaceChildren();
  let unlisted = 0;
  run.threads.forEach(([name], id) => {
    const [stores, more] = buffers.get(id) ?? [[], 0];
    if (stores.length === 0 && id !== last.thread && run.threads.length > MOST_THREADS_LISTED) {
      unlisted += 1;
      return;
    }
    const contents = entry(byId("buffers"), name, "", id === last.thread);
    stores.forEach((store) => add(contents, "span", "buffered", store));
    add(contents, "span", "note", more ? `and ${more} more` : stores.length ? "" : "empty");
  });
  if (unlisted) add(byId("buffers"), "dd", "note", `${unlisted} more are empty`);

  byId("memory").replaceChildren();
  for (const [key, [name, initial]] of Object.entries(run.cells)) {
    entry(byId("memory"), name, memory.get(Number(key)) ?? initial, touched.has(Number(key)));
  }
  if (run.hidden_cells) add(byId("memory"), "dd", "note", `${run.hidden_cells} more are not accessed here`);
}

function showRun(run, lines) {
  document.querySelector("main").className = "with-run";
  const rows = drawTimeline(run);
  drawArrows(rows);
  let taken = 0;

  function show(count) {
    taken = Math.max(0, Math.min(rows.length, count));
    const row = rows[taken - 1];
    const isLast = taken === rows.length;
    document.querySelectorAll(".current").forEach((element) => element.classList.remove("current"));
    rows.forEach(({ element }, index) => element.classList.toggle("future", index >= taken));
    lines.get(report.violation.line)?.classList.toggle("violation", isLast);
    report.waiting.forEach(([line]) => lines.get(line)?.classList.toggle("waiting", isLast));
    byId("position").textContent = `${row?.step.number ?? 0} of ${run.length}`;
    drawStep(run, row?.step, isLast);
    drawState(run, run.steps.slice(0, taken));
    const line = lines.get(row?.step.line);
    [row?.element, line, ...(row?.arrows ?? [])].forEach((element) => element?.classList.add("current"));
    for (const element of [(row ?? rows[0])?.event, line, byId("memory").querySelector(".current")]) {
      element?.scrollIntoView({ block: "nearest", inline: "nearest" });
    }
  }

  // Goes to the next step that `matches`, starting again after the last.
  function seek(matches) {
    const later = run.steps.findIndex((step, index) => index >= taken && matches(step));
    const found = later >= 0 ? later : run.steps.findIndex(matches);
    if (found >= 0) show(found + 1);
  }

  const moves = {
    first: () => show(0),
    previous: () => show(taken - 1),
    next: () => show(taken + 1),
    last: () => show(rows.length),
  };
  const overtaking = () => seek((step) => step.overtakes);
  const keys = {
    Home: moves.first, End: moves.last, o: overtaking, O: overtaking,
    ArrowLeft: moves.previous, ArrowUp: moves.previous, ArrowRight: moves.next, ArrowDown: moves.next,
  };
  Object.entries(moves).forEach(([id, move]) => byId(id).addEventListener("click", move));
  document.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  rows.forEach(({ element }, index) => element.addEventListener("click", () => show(index + 1)));
  for (const number of new Set(run.steps.map((step) => step.line))) {
    lines.get(number)?.classList.add("visited");
    lines.get(number)?.addEventListener("click", () => seek((step) => step.line === number));
  }
  // The page opens on the first overtaking load, or else on the end.
  show(run.steps.findIndex((step) => step.overtakes) + 1 || rows.length);
}

document.title = `${report.file}: ${report.verdict}`;
byId("file").textContent = report.file;
byId("verdict").textContent = byId("verdict").className = report.verdict;
const sourceLines = drawSource();
if (report.run) {
  add(byId("summary"), "div", "", report.violation.text);
  for (const [, waiter, wakers] of report.waiting) {
    add(byId("summary"), "div", "waiter", waiter);
    wakers.forEach((waker) => add(byId("summary"), "div", "note waker", waker));
  }
  if (report.more_waiting > 0) {
    add(byId("summary"), "div", "note", `More threads wait: ${report.more_waiting}.`);
  }
  report.notes.forEach((note) => add(byId("summary"), "div", "note", `note: ${note}`));
  if (report.run.steps.length < report.run.length) {
    add(byId("summary"), "div", "note", `The run has ${report.run.length} steps, of which the dashed rows stand for many.`);
  }
  showRun(report.run, sourceLines);
} else {
  byId("details").textContent = report.details;
}
