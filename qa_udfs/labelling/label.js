"use strict";

// File names and class names reach the page only through textContent and properties, never as markup.
const byId = (id) => document.getElementById(id);
const count = (rows) => rows.toLocaleString("en-US");
const percent = (share) => `${Math.round(100 * share)}%`;
const address = (path) => `${path}${location.search}`;
const COLOURS = ["#0b7a75", "#c2500f", "#4d6fb8", "#8a4fb0", "#8a7000", "#b83a6e", "#4b7f1d", "#5b6677"];
const RATING_COLOURS = ["#b3261e", "#c2500f", "#8a7000", "#4b7f1d", "#0b7a75"];
const KEYS = 9;
const [grid, zoom] = [byId("grid"), byId("zoom")];

let state; // the server's last answer
let page = []; // the images that are shown, which after an undo may be an earlier page's
let current = 0;
const changes = []; // for each change: its page, its place there, and the labels that it replaced
let queue = Promise.resolve();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Actions run one at a time and in order, so that fast typing neither loses a key nor labels the wrong image.
function act(action) {
  queue = queue.then(action).catch((error) => {
    const isOffline = error instanceof TypeError;
    byId("error").textContent = `Not done: ${isOffline ? "qa-udfs label has ended; start it again" : error.message}.`;
    byId("error").hidden = false;
    zoom.close();
    grid.ariaBusy = "false";
  });
}

// A label is shown only once the server has answered, and so has it on disk.
async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(address(path), body && post);
  if (!response.ok) throw new Error(await response.text());
  state = await response.json();
  byId("error").hidden = true;
  byId("notices").textContent = state.notices.join("\n");
  byId("notices").hidden = !state.notices.length;
}

async function turn(path, body = {}) {
  grid.ariaBusy = "true";
  await ask(path, body);
  show(state.page, Math.max(state.page.findIndex(({ row }) => !state.labels[row]), 0));
  scrollTo(0, 0);
}

async function setLabels(images, name) {
  if (!images.length) return;
  const before = Object.fromEntries(images.map(({ row }) => [row, state.labels[row] ?? ""]));
  await ask("labels", Object.fromEntries(images.map(({ row }) => [row, name])));
  changes.push({ page, current, before });
  refresh();
}

function labelRest(name) {
  return setLabels(page.filter(({ row, isMissing }) => !state.labels[row] && !isMissing), name);
}

async function undo() {
  const last = changes.at(-1);
  if (!last) return;
  await ask("labels", last.before);
  changes.pop();
  show(last.page, last.current);
  moveTo(current);
}

function colourOf(name) {
  const colours = state.ratings ? RATING_COLOURS : COLOURS;
  const number = state.classes.findIndex((each) => each.name === name);
  return number < 0 ? "" : colours[number % colours.length];
}

function choices(choose, title, modifier = "") {
  return state.classes.map(({ name }, number) => {
    const hasKey = number < KEYS && !state.ratings;
    const key = hasKey ? [" ", element("kbd", {}, `${modifier}${number + 1}`)] : [];
    const button = element("button", { type: "button", value: name, title: title ?? name }, name, ...key);
    button.onclick = () => act(() => choose(name));
    button.style.setProperty("--colour", colourOf(name));
    return button;
  });
}

// Choosing an image's own class again clears it.
function toggle(image, name) {
  if (!page.includes(image)) return; // the page has turned since the click
  current = page.indexOf(image);
  return setLabels([image], state.labels[image.row] === name ? "" : name);
}

function tile(image, place) {
  const picture = element("img", { src: address(`images/${image.row}`), alt: image.path, title: image.path });
  picture.onclick = () => act(() => (moveTo(place), openZoom()));
  picture.onerror = async () => {
    image.isMissing = true;
    const reason = await fetch(picture.src).then((response) => (response.ok ? "" : response.text()), () => "");
    picture.replaceWith(element("p", { className: "missing" }, `Cannot show ${image.path}: ${reason}`));
  };
  const like = element("button", { type: "button", className: "like" }, "More like this one");
  like.onclick = () => act(() => turn(`like/${image.row}`));
  const buttons = element("div", { className: "choices" }, ...choices((name) => toggle(image, name)));
  return element("figure", {}, picture, like, buttons);
}

function show(images, place) {
  [page, current] = [images, place];
  grid.replaceChildren(...page.map(tile));
  grid.ariaBusy = "false";
  byId("done").hidden = page.length > 0;
  byId("rest").replaceChildren(...choices(labelRest, "Give this label to every image here that has none", "⇧"));
  zoom.querySelector(".choices").replaceChildren(...choices((name) => toggle(page[current], name)));
  byId("last-key").textContent = Math.min(state.classes.length, KEYS);
  if (!page.length) zoom.close();
  refresh();
}

function press(container, label) {
  for (const button of container.querySelectorAll(".choices button")) button.ariaPressed = button.value === label;
}

function refresh() {
  page.forEach(({ row }, place) => {
    const figure = grid.children[place];
    figure.classList.toggle("current", place === current);
    figure.style.setProperty("--colour", colourOf(state.labels[row]));
    press(figure, state.labels[row]);
  });
  if (zoom.open) {
    const [{ row, path }, picture] = [page[current], zoom.querySelector("img")];
    const source = `${address(`images/${row}`)}&full`;
    // The last image must not stay up while this one loads, or it would be the one that is judged.
    if (picture.getAttribute("src") !== source) picture.replaceWith(fullSize(source, path));
    zoom.querySelector(".path").textContent = path;
    press(zoom, state.labels[row]);
  }
  byId("undo").disabled = !changes.length;
  showProgress();
}

function fullSize(src, alt) {
  const picture = element("img", { src, alt, title: "Click for actual pixels" });
  picture.onclick = () => picture.classList.toggle("actual");
  return picture;
}

function figureText(id, headline, detail) {
  byId(id).replaceChildren(element("b", {}, headline), element("small", {}, detail));
}

function showProgress() {
  const labels = state.classes.reduce((sum, each) => sum + each.labels, 0);
  const counts = state.classes.map(({ name, labels }) => `${name}: ${count(labels)}`).join(", ");
  byId("saved").textContent = byId("saved").title = `${count(labels)} saved (${counts}) in ${state.file}`;
  if (!state.estimate) {
    figureText("accuracy", "No model yet", "It needs two different labels, then Next page");
    figureText("dropped", `${count(state.total)} rows`, `Choosing among ${count(state.drawn)}`);
    return;
  }
  const { measured, random, dropped, rule } = state.estimate;
  const share = `${percent(dropped / state.total)} are ${rule}`;
  figureText("dropped", `Would drop about ${count(dropped)} of ${count(state.total)} rows`, share);
  if (!measured) {
    figureText("accuracy", "Not measured yet", `${random} random labels; it needs ${state.fewestRandom} or more`);
  } else if (state.ratings) {
    figureText("accuracy", `Rank correlation ${measured.srcc.toFixed(2)}`, `on ${count(random)} random labels`);
  } else {
    const found = new Map(Object.entries(measured.classes));
    const each = state.classes.map(({ name }) => [name, found.get(name)]);
    const right = ([name, of]) =>
      of?.images ? `${name}: ${Math.round(of.recall * of.images)} of ${of.images} right` : `no ${name} yet`;
    const kind = each.every(([, of]) => of?.images) ? "Balanced accuracy" : "Right so far";
    const headline = `${kind} ${percent(measured.balanced_accuracy)} on ${count(random)} random labels`;
    figureText("accuracy", headline, each.map(right).join(", "));
  }
}

function moveTo(place) {
  if (!page[place]) return;
  current = place;
  refresh();
  grid.children[place].scrollIntoView({ block: "nearest" });
}

function openZoom() {
  zoom.showModal();
  document.activeElement.blur();
  refresh();
}

async function labelCurrent(name) {
  await setLabels(page.slice(current, current + 1), name);
  moveTo(current + 1);
}

const columns = () => getComputedStyle(grid).gridTemplateColumns.split(" ").length;
const ACTIONS = {
  arrowleft: () => moveTo(current - 1),
  arrowright: () => moveTo(current + 1),
  arrowup: () => moveTo(current - columns()),
  arrowdown: () => moveTo(current + columns()),
  " ": () => (zoom.open ? zoom.close() : page.length && openZoom()),
  delete: () => setLabels(page.slice(current, current + 1), ""),
  backspace: () => setLabels(page.slice(current, current + 1), ""),
  m: () => page.length && turn(`like/${page[current].row}`),
  z: undo,
  enter: () => turn("next"),
};

// Digits are known by their place on the keyboard, since Shift and some layouts change their character.
document.onkeydown = (event) => {
  const [key, digit] = [event.key.toLowerCase(), event.code.match(/^(?:Digit|Numpad)([1-9])$/)?.[1]];
  const isForButton = [" ", "enter"].includes(key) && event.target.matches("button");
  if (!state || isForButton || event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return;
  const name = digit && state.classes[digit - 1]?.name;
  const action = name ? () => (event.shiftKey ? labelRest : labelCurrent)(name) : ACTIONS[key];
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || key.startsWith("arrow")) act(action);
};
// A clicked button must not keep the focus, or Enter and Space would press it again.
document.onclick = (event) => event.detail && document.activeElement.blur();
byId("undo").onclick = () => act(undo);
byId("next").onclick = () => act(ACTIONS.enter);
byId("close").onclick = () => zoom.close();
// The user may be coming back from a spreadsheet.
window.onfocus = () => act(() => state && ask("state").then(refresh));
act(() => turn("state", null));
