"use strict";

// What the `label` and `review` pages share. Each page's own script follows this one, and defines these functions:
//   refresh()   brings all but the images up to date with `state`
//   place()     gives a value from which goBack(value) shows the present page again
//   keyAction(key, digit, event)   gives the action for one of the page's own keys
// File names and class names reach the page only through textContent and properties, never as markup.
const byId = (id) => document.getElementById(id);
const count = (rows) => rows.toLocaleString("en-US");
const counted = (rows, noun) => `${count(rows)} ${noun}${rows === 1 ? "" : "s"}`;
const address = (path) => `${path}${location.search}`;
const [grid, zoom, picker] = [byId("grid"), byId("zoom"), byId("picker")];
const OFFLINE = `qa-udfs ${document.body.dataset.command} has ended or cannot be reached; start it again, and open the address that it prints`;
const SLOW_MS = 400;
const DOUBLE_PRESS_MS = 250;
const MESSAGE_MS = 5000;
const LONGEST_WAIT_MS = 3000;
// A browser opens six connections to a server, and a click must find one of them free.
const LOADING_AT_ONCE = 4;
const MOST_PICKED = 200;

let state; // the server's last answer
let page = []; // the images that are shown
let current = 0; // the place on the page that a key acts on. After the last image has its label, it is past the end
let justLabelled; // the place that a key has just labelled and moved on from
let pagesShown = 0;
let lastTurn = -Infinity;
let queue = Promise.resolve();
const [done, undone] = [[], []]; // changes, each with its place and the labels before and after it
const figures = () => [...grid.querySelectorAll("figure")];
const labelOf = ({ row }) => state.labels[row] ?? "";
const subject = () => page[justLabelled ?? current];

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function button(text, action, { key, colour, ...properties } = {}) {
  const made = element("button", { type: "button", ...properties }, text, ...(key ? [" ", element("kbd", {}, key)] : []));
  made.onclick = () => actOnPage(action);
  if (colour) made.style.setProperty("--colour", colour);
  return made;
}

// Requests and messages.

// Actions run one at a time and in order, so that fast typing neither loses a key nor labels the wrong image.
function act(action) {
  queue = queue.then(action).catch((error) => {
    byId("error").textContent = `Not done: ${error.message}.`;
    byId("error").hidden = false;
    grid.ariaBusy = "false";
  });
}

// A key or a click is meant for the images that the user saw then, and must not reach those of the next page.
function actOnPage(action) {
  const seen = pagesShown;
  act(() => (seen === pagesShown ? action() : tell("A key or a click came while the page was turning, and was ignored.")));
}

let messageTimer;
function tell(text, milliseconds = MESSAGE_MS) {
  clearTimeout(messageTimer);
  Object.assign(byId("status"), { textContent: text, hidden: !text });
  if (text && milliseconds) messageTimer = setTimeout(() => tell(""), milliseconds);
}

// A label is shown only once the server has answered, and so has it on disk.
async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const waiting = path === "labels" ? "Saving: waiting for the server…" : "Waiting for the server…";
  const timer = setTimeout(() => tell(waiting, 0), SLOW_MS);
  try {
    const response = await fetch(address(path), body && post).catch(() => Promise.reject(new Error(OFFLINE)));
    if (!response.ok) throw new Error(await response.text());
    state = await response.json();
  } finally {
    clearTimeout(timer);
    if (byId("status").textContent === waiting) tell("");
  }
  if (body) byId("error").hidden = true; // a request that the user did not make must not hide why a click failed
  Object.assign(byId("notices"), { textContent: state.notices.join("\n"), hidden: !state.notices.length });
  if (byId("command").textContent !== state.command) byId("command").textContent = state.command;
}

async function copy(source, pressed) {
  const text = pressed.textContent;
  getSelection().selectAllChildren(source);
  await navigator.clipboard.writeText(source.textContent);
  pressed.textContent = "Copied";
  setTimeout(() => (pressed.textContent = text), 1000);
}

// Labels, and taking them back.

// Each row has a new label, or else the label that it must still have and the new one. Gives those it replaced.
async function send(labels) {
  await ask("labels", labels);
  const others = Object.keys(labels).filter((row) => !(row in state.replaced)).length;
  if (others) tell(`Left as they are: ${counted(others, "image")} that another tab or program has changed.`);
  return state.replaced;
}

async function save(labels) {
  if (!Object.keys(labels).length) return;
  const replaced = Object.entries(await send(labels)).map(([row, before]) => [row, before, [labels[row]].flat().at(-1)]);
  const changes = replaced.filter(([, before, after]) => before !== after);
  if (changes.length) done.push({ place: place(), current, changes }), (undone.length = 0);
  lastTurn = -Infinity;
  update();
}

async function replay(from, to, pair) {
  const last = from.at(-1);
  if (!last) return;
  await send(Object.fromEntries(last.changes.map(([row, before, after]) => [row, pair(before, after)])));
  to.push(from.pop());
  lastTurn = -Infinity;
  await goBack(last.place);
  moveTo(Math.min(last.current, page.length - 1));
}

const undo = () => replay(done, undone, (before, after) => [after, before]);
const redo = () => replay(undone, done, (before, after) => [before, after]);

// A key labels the current image and moves on. Past the last image it does nothing.
async function labelCurrent(label) {
  if (!page[current]) return tell("That was the last image of this page. Enter shows the next page.");
  const labelled = current;
  await label(page[labelled]);
  moveTo(labelled + 1, labelled);
}

// The images that the user has been able to see. One that is slow to come is waited for a little.
async function seenImages() {
  const settled = Promise.all(page.map((image) => image.settled));
  await Promise.race([settled, new Promise((resolve) => setTimeout(resolve, LONGEST_WAIT_MS))]);
  const seen = page.filter((image) => image.isLoaded);
  if (seen.length < page.length) tell(`Left out: ${counted(page.length - seen.length, "image")} that cannot be seen.`);
  return seen;
}

// Ask for one of `names`. If `mayBeNew`, what the user types is offered too.
function pick(names, chosen, mayBeNew) {
  const [input, list] = picker.children;
  const offer = (name, text) => button(text, () => chosen(name), { value: name });
  input.oninput = () => {
    const [typed, lower] = [input.value.trim(), input.value.trim().toLowerCase()];
    const rank = (name) => (name.toLowerCase() === lower ? 0 : name.toLowerCase().startsWith(lower) ? 1 : 2);
    const found = names.filter((name) => name.toLowerCase().includes(lower)).sort((a, b) => rank(a) - rank(b));
    list.replaceChildren(...found.slice(0, MOST_PICKED).map((name) => offer(name, name)));
    if (mayBeNew && typed && found.every(rank)) list.append(Object.assign(offer(typed, `New class: ${typed}`), { id: "new" }));
  };
  // A typing error must not make a class, so a new one takes a click or Tab.
  input.onkeydown = (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    event.stopPropagation();
    if (input.value.trim()) list.querySelector("button:not(#new)")?.click();
  };
  input.value = "";
  input.oninput();
  picker.showModal();
}

// Images.

let [waitingImages, loadingImages] = [[], 0];
function loadMore() {
  while (loadingImages < LOADING_AT_ONCE && waitingImages.length) {
    const [picture, source] = waitingImages.shift();
    loadingImages++;
    picture.src = source;
    picture.decode().catch(() => {}).then(() => (loadingImages--, loadMore()));
  }
}

function loadInTurn(picture, row) {
  waitingImages.push([picture, address(`images/${row}`)]);
  loadMore();
}

async function whyMissing(source) {
  const response = await fetch(source).catch(() => null);
  const reason = !response ? OFFLINE : response.ok ? "" : await response.text();
  return reason + (/no such file|not exist/i.test(reason) ? "; if the images have moved, run score --moved" : "");
}

// A box that says that its image is loading, then shows it or says why it cannot. `loaded` is given the image.
function frame(image, { isFull, loaded } = {}) {
  const note = element("p", { className: "loading" }, "Loading…");
  const fail = (text) => Object.assign(note, { className: "missing", textContent: text });
  if (image.problem) return element("div", { className: "frame" }, fail(image.problem));
  const picture = element("img", { alt: image.path, title: isFull ? "Click for actual pixels" : image.path });
  const box = element("div", { className: "frame" }, note, picture);
  let [settle, hasRetried] = [];
  if (!isFull) image.settled = new Promise((resolve) => (settle = resolve));
  picture.onload = () => {
    note.remove();
    picture.className = "loaded";
    box.style.setProperty("--width", `${picture.naturalWidth}px`);
    box.style.setProperty("--height", `${picture.naturalHeight}px`);
    image.isLoaded = true;
    loaded?.(picture);
    settle?.();
  };
  picture.onerror = async () => {
    const reason = await whyMissing(picture.src);
    if (!reason && !hasRetried) return (hasRetried = true), (picture.src = picture.src);
    fail(`Cannot show ${image.path}: ${reason || "the browser cannot decode it"}`);
    picture.remove();
    image.isLoaded = false;
    settle?.();
  };
  if (isFull) picture.src = `${address(`images/${image.row}`)}&full`;
  else loadInTurn(picture, image.row);
  return box;
}

// `build` makes the grid's children, in which each of the `images` has one figure.
function show(images, build) {
  [page, current, justLabelled, waitingImages] = [images, 0, undefined, []];
  pagesShown++;
  grid.replaceChildren(...build());
  figures().forEach((figure, place) => {
    figure.addEventListener("click", ({ target }) => {
      actOnPage(() => moveTo(place, undefined, false));
      if (target.closest(".frame")) actOnPage(openZoom);
    }, true);
  });
  grid.ariaBusy = "false";
  zoom.close();
  scrollTo(0, 0);
  update();
}

// Show the current image at full size. The last one must not stay up meanwhile, or it would be the one judged.
let zoomed;
function fillZoom(frames) {
  if (zoomed === page[current]) return;
  zoomed = page[current];
  for (const picture of zoom.querySelectorAll("img")) (picture.onerror = null), picture.removeAttribute("src");
  zoom.querySelector(".view").replaceChildren(...frames(zoomed));
  zoom.querySelector(".path").textContent = zoomed.path;
}

function openZoom() {
  if (!page.length) return;
  [current, zoomed] = [Math.min(current, page.length - 1), undefined];
  zoom.querySelector(".view").classList.remove("actual");
  zoom.show();
  document.activeElement.blur();
  update();
}

// Moving about.

function update() {
  if (!page[current]) zoom.close();
  figures().forEach((figure, place) => {
    figure.classList.toggle("current", place === current);
    figure.classList.toggle("subject", page[place] === subject());
  });
  byId("next").classList.toggle("current", page.length > 0 && current === page.length);
  [byId("undo").disabled, byId("redo").disabled] = [!done.length, !undone.length];
  refresh();
}

function moveTo(place, labelled, scrolls = true) {
  if (!page[place] && labelled === undefined) return;
  [current, justLabelled] = [place, labelled];
  update();
  if (scrolls) figures()[place]?.scrollIntoView({ block: "nearest" });
}

// To the nearest image of the row above or below.
function moveVertically(sign) {
  const boxes = figures().map((figure) => figure.getBoundingClientRect());
  const from = boxes[Math.min(current, page.length - 1)];
  const distance = ({ top, left }) => Math.abs(top - from.top) * innerWidth + Math.abs(left - from.left);
  const beyond = boxes.filter(({ top }) => sign * (top - from.top) > 1).sort((a, b) => distance(a) - distance(b));
  moveTo(boxes.indexOf(beyond[0]));
}

// Two presses in quick succession, with no label between them, are taken for one.
function turnOnce(turn, { timeStamp }) {
  return () => {
    if (timeStamp - lastTurn < DOUBLE_PRESS_MS) return;
    lastTurn = timeStamp;
    return turn();
  };
}

const clear = () => (page[current] ?? subject()) && save({ [(page[current] ?? subject()).row]: "" });
const KEYS = {
  arrowleft: () => moveTo(current - 1),
  arrowright: () => moveTo(current + 1),
  arrowup: () => moveVertically(-1),
  arrowdown: () => moveVertically(1),
  " ": () => (zoom.open ? zoom.close() : openZoom()),
  escape: () => zoom.close(),
  delete: clear,
  backspace: clear,
};

// Digits are known by their place on the keyboard, since Shift and some layouts change their character.
document.onkeydown = (event) => {
  const [key, digit] = [event.key.toLowerCase(), event.code.match(/^(?:Digit|Numpad)([1-9])$/)?.[1]];
  const controls = [" ", "enter"].includes(key) ? "input, select, button" : "input, select";
  // The picker keeps the focus for a moment after it has closed, and its `close` event may come after it has reopened.
  const isForControl = event.target.matches(controls) && !picker.contains(event.target);
  const hasControl = event.ctrlKey || event.metaKey;
  if (!state || picker.open || isForControl || event.altKey) return;
  const history = (key === "z" && (event.shiftKey ? redo : undo)) || (key === "y" && hasControl && redo);
  const action = history || (!hasControl && (keyAction(key, Number(digit), event) || KEYS[key]));
  if (!action) return;
  event.preventDefault();
  // What is typed after these keys is text, so they cannot wait for their turn.
  if (["c", "/"].includes(key)) action();
  else if (!event.repeat || key.startsWith("arrow")) (history ? act : actOnPage)(action);
};

// The second click of a double click would land on whatever the first has put there.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && !event.target.matches("#undo, #redo")) event.stopPropagation();
  // A clicked button must not keep the focus, or Enter and Space would press it again.
  if (event.detail) event.target.closest("button")?.blur();
}, true);
picker.onclick = ({ target }) => target.matches("button") && picker.close();
picker.onclose = () => picker.open || document.activeElement.blur();
zoom.querySelector(".view").onclick = ({ currentTarget }) => currentTarget.classList.toggle("actual");
byId("undo").onclick = () => act(undo);
byId("redo").onclick = () => act(redo);
byId("close").onclick = () => zoom.close();
byId("copy").onclick = ({ target }) => copy(byId("command"), target);
byId("copy-path").onclick = ({ target }) => copy(zoom.querySelector(".path"), target);
// The user may be coming back from a spreadsheet or another tab.
window.onfocus = () => act(() => state && ask("state").then(update));
for (const name of ["header", "footer"]) {
  const bar = document.querySelector(name);
  new ResizeObserver(() => document.documentElement.style.setProperty(`--${name}`, `${bar.offsetHeight}px`)).observe(bar);
}
