"use strict";

// Names and errors reach the page only through textContent and attributes, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const count = (rows) => rows.toLocaleString("en-US");
const NEAR = 3;
const ACROSS = 6;
const PRIOR_ROWS = 5;

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function fill(figure, photo, value) {
  const [path, picture] = data.photos[photo];
  const caption = element("figcaption", { title: path });
  caption.append(element("b", { textContent: value }), path.split("/").pop());
  const image = picture
    ? element("img", { src: `data:image/webp;base64,${picture}`, alt: path, title: path, onclick: zoom })
    : element("div", { className: "missing", textContent: "moved or changed" });
  figure.append(image, caption);
  return figure;
}

function zoom({ target }) {
  const dialog = byId("zoom");
  dialog.querySelector("img").src = target.src;
  dialog.querySelector("code").textContent = target.alt;
  dialog.showModal();
}

// A score gets as many digits as it needs to be on its own side of the cut: 44.997 is not shown as 45.00.
function scoreText(value, cut) {
  for (let more = 0; ; more++) {
    const text = Math.abs(value) < 10 ? value.toPrecision(3 + more) : value.toFixed(2 + more);
    if (Number(text) < cut === value < cut) return text;
  }
}

function showSamples(id, samples, cut) {
  byId(id).replaceChildren(...samples.map(([photo, value]) => fill(element("figure"), photo, scoreText(value, cut))));
}

const steps = data.steps.map(([start, rows, lowest, highest]) => {
  const distinct = [...new Map([...lowest, ...highest])];
  return { start, rows, samples: distinct.sort((a, b) => a[1] - b[1]) };
});
const rowsIn = (some) => some.reduce((sum, step) => sum + step.rows, 0);
const samplesIn = (some) => some.flatMap((step) => step.samples);

// The step in which the row at `position` lies, counting up from the lowest score.
function stepAt(some, position) {
  return some.find((step) => (position -= step.rows) < 0);
}

// Photos at evenly spaced ranks, so that they stand for the whole side and not for its extremes.
function across(some) {
  const total = rowsIn(some);
  const picks = new Set();
  for (let n = 0; n < ACROSS && total; n++) {
    const unused = stepAt(some, ((n + 0.5) * total) / ACROSS).samples.find((sample) => !picks.has(sample));
    if (unused) picks.add(unused);
  }
  return [...picks];
}

// Whether a group loses far more than the rest was decided for every cut when the page was written.
const tables = [...document.querySelectorAll("#groups tbody")].map((body, index) => {
  const groups = data.groups[index].map(([name, counts, alarms]) => {
    const line = element("tr");
    line.append(element("td", { textContent: name, title: name }), element("td"));
    line.append(element("td", { className: "number" }), element("td", { className: "number" }));
    line.cells[1].append(element("i"));
    return { line, counts, alarms, rows: counts.reduce((sum, [, rows]) => sum + rows, 0) };
  });
  return { body, groups };
});

function showGroups(at) {
  const overall = rowsIn(steps.slice(0, at)) / rowsIn(steps);
  for (const { body, groups } of tables) {
    for (const group of groups) {
      const lost = group.counts.reduce((sum, [step, rows]) => sum + (step < at ? rows : 0), 0);
      const [, bar, share, numbers] = group.line.cells;
      bar.firstChild.style.setProperty("--lost", `${(100 * lost) / group.rows}%`);
      share.textContent = `${Math.round((100 * lost) / group.rows)}%`;
      numbers.textContent = `${count(lost)} of ${count(group.rows)}`;
      group.isAlarm = group.alarms.includes(at);
      group.line.classList.toggle("alarm", group.isAlarm);
      // Pulled towards the overall share, so that one photo lost of one does not head the list.
      group.rank = (lost + PRIOR_ROWS * overall) / (group.rows + PRIOR_ROWS);
    }
    const hardestHit = [...groups].sort((a, b) => b.isAlarm - a.isAlarm || b.rank - a.rank);
    body.replaceChildren(...hardestHit.map((group) => group.line));
  }
  const warnings = data.warnings[at].map((text) => element("p", { className: "warning", textContent: text }));
  byId("warnings").replaceChildren(...warnings);
  byId("warned").textContent = ["", "See the warning below"][warnings.length] ?? `See the ${warnings.length} warnings below`;
}

function showCut() {
  const at = Number(byId("slider").value);
  const [below, above, cut] = [steps.slice(0, at), steps.slice(at), steps[at].start];
  byId("threshold").textContent = cut;
  byId("kept").textContent = count(rowsIn(above));
  byId("dropped").textContent = count(rowsIn(below));
  byId("share").textContent = `${((100 * rowsIn(above)) / rowsIn(steps)).toFixed(1)}%`;
  for (const [id, text] of Object.entries(data.commands)) byId(id).textContent = text.slice(0, -1) + cut + text.at(-1);
  [...byId("bars").children].forEach((bar, index) => bar.classList.toggle("cut", index < at));
  showGroups(at);
  showSamples("below", samplesIn(below).slice(-NEAR), cut);
  showSamples("above", samplesIn(above).slice(0, NEAR), cut);
  showSamples("all-below", across(below), cut);
  showSamples("all-above", across(above), cut);
}

for (const figure of document.querySelectorAll("figure[data-photo]")) {
  fill(figure, figure.dataset.photo, figure.dataset.value);
}
byId("zoom").onclick = ({ target }) => target.closest(".command") || byId("zoom").close();
for (const button of document.querySelectorAll(".command button")) {
  button.onclick = async () => {
    await navigator.clipboard.writeText(button.previousElementSibling.textContent);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1000);
  };
}

if (byId("slider")) {
  const tallest = Math.max(...steps.map((step) => step.rows));
  for (const step of steps) {
    const bar = element("i", { title: `${step.start}: ${count(step.rows)}` });
    bar.style.height = step.rows ? `max(2px, ${(100 * step.rows) / tallest}%)` : 0;
    byId("bars").append(bar);
  }
  byId("slider").oninput = showCut;
  showCut();
}
